-- Running totals of made-up purchases, as one document for each shop and product, in an index for each day.
--   millrace run examples/sql-opensearch/job.sql --param hosts=http://localhost:9200
CREATE TABLE purchases (
  id INT,
  quantity INT,
  shop AS ARRAY['north', 'south', 'west'][MOD(id, 3) + 1],
  product AS MOD(id, 5),
  bought AS TIMESTAMP '2026-01-01 00:00:00' + id * INTERVAL '1' MINUTE
) WITH (
  'connector' = 'datagen',
  'rows-per-second' = '${rate:-1000}',
  'fields.id.kind' = 'sequence',
  'fields.id.start' = '0',
  'fields.id.end' = '2879',
  'fields.quantity.min' = '1',
  'fields.quantity.max' = '9'
);

CREATE TABLE totals (
  sold_on DATE,
  shop STRING,
  product INT,
  purchases BIGINT,
  items INT,
  latest TIMESTAMP(3),
  PRIMARY KEY (sold_on, shop, product) NOT ENFORCED
) WITH (
  'connector' = 'opensearch',
  'hosts' = '${hosts:-http://localhost:9200}',
  'index' = '${index:-totals}-{sold_on|yyyy.MM.dd}',
  'document-id.key-delimiter' = '/',
  'sink.bulk-flush.interval' = '500 ms'
);

INSERT INTO totals
SELECT CAST(bought AS DATE), shop, product, COUNT(*), SUM(quantity), MAX(bought)
FROM purchases
GROUP BY CAST(bought AS DATE), shop, product;
