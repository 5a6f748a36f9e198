CREATE TABLE revenue (
  minute_start DATETIME(3) NOT NULL,
  product VARCHAR(100) NOT NULL,
  orders BIGINT NOT NULL,
  total DECIMAL(18, 2),
  PRIMARY KEY (minute_start, product)
);
