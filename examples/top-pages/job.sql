-- The two most visited pages of each minute, from a made-up click for every 100 ms.
CREATE TABLE clicks (
  n INT,
  page AS CONCAT('/page/', CAST(MOD(n * n + n / 600, 7) AS STRING)),
  clicked_at AS TO_TIMESTAMP_LTZ(n * 100, 3),
  WATERMARK FOR clicked_at AS clicked_at - INTERVAL '1' SECOND
) WITH (
  'connector' = 'datagen',
  'fields.n.kind' = 'sequence',
  'fields.n.start' = '0',
  'fields.n.end' = '1799'
);

CREATE VIEW per_minute AS
SELECT window_start, window_end, page, COUNT(*) AS visits
FROM TABLE(TUMBLE(TABLE clicks, DESCRIPTOR(clicked_at), INTERVAL '1' MINUTE))
GROUP BY window_start, window_end, page;

SELECT window_start, place, page, visits
FROM (
  SELECT *, ROW_NUMBER() OVER (PARTITION BY window_start, window_end ORDER BY visits DESC, page) AS place
  FROM per_minute
)
WHERE place <= 2;
