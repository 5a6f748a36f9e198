# Revenue for each product and minute, from JSON in Kafka to MySQL. The manifest is the whole job: there is no image to build.
#   MYSQL_PASSWORD=… millrace run examples/sql-kafka-mysql/streamjob.yaml
#   kubectl create secret generic mysql --from-literal=MYSQL_PASSWORD=… && kubectl apply -f examples/sql-kafka-mysql/streamjob.yaml
# MySQL needs the table of schema.sql. A message looks like {"product":"pen","amount":12.50,"ts":"2026-01-01 10:00:05"}.
apiVersion: millrace.dev/v1
kind: StreamJob
metadata:
  name: revenue
spec:
  envFrom:
    - secretRef: { name: mysql }
  checkpoints:
    interval: 5s
  job:
    params:
      brokers: localhost:9092
      topic: orders
      database: jdbc:mysql://localhost:3306/millrace
      user: millrace
    sql: |
      CREATE TABLE orders (
        product STRING,
        amount DECIMAL(10, 2),
        ts TIMESTAMP(3),
        WATERMARK FOR ts AS ts - INTERVAL '5' SECOND
      ) WITH (
        'connector' = 'kafka',
        'topic' = '${topic}',
        'properties.bootstrap.servers' = '${brokers}',
        'scan.startup.mode' = 'earliest-offset',
        'format' = 'json'
      );

      CREATE TABLE revenue (
        minute_start TIMESTAMP(3),
        product STRING,
        orders BIGINT,
        total DECIMAL(18, 2),
        PRIMARY KEY (minute_start, product) NOT ENFORCED
      ) WITH (
        'connector' = 'jdbc',
        'url' = '${database}',
        'table-name' = 'revenue',
        'username' = '${user}',
        'password' = '${env:MYSQL_PASSWORD}'
      );

      INSERT INTO revenue
      SELECT window_start, product, COUNT(*), SUM(amount)
      FROM TUMBLE(TABLE orders, DESCRIPTOR(ts), INTERVAL '1' MINUTE)
      GROUP BY window_start, window_end, product;
