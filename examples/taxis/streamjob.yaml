# millrace run examples/taxis/streamjob.yaml --param input=trips.csv
# The CSV needs the columns pickup, total and pickup_borough. Either path may be an s3:// URL.
apiVersion: millrace.dev/v1
kind: StreamJob
metadata:
  name: taxis
spec:
  job:
    entry: job.ts
    params:
      output: out/taxis
  checkpoints:
    interval: 1s
