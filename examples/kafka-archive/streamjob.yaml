apiVersion: millrace.dev/v1
kind: StreamJob
metadata:
  name: kafka-archive
spec:
  job:
    entry: job.ts
    params:
      brokers: localhost:9092
  parallelism: 2
  checkpoints:
    interval: 1s
