groups:
  - name: millrace
    rules:
      - alert: MillraceJobStalled
        expr: max by (streamjob_namespace, streamjob, reason) (millrace_operator_job_status{condition="Stalled"}) == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.streamjob_namespace }}/{{ $labels.streamjob }} is stalled: {{ $labels.reason }}.'
      - alert: MillraceJobNotReady
        expr: max by (streamjob_namespace, streamjob) (millrace_operator_job_status{condition="Reconciling"}) == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.streamjob_namespace }}/{{ $labels.streamjob }} has not been ready for 15 minutes.'
      - alert: MillraceCheckpointsFailing
        expr: >-
          sum by (namespace, streamjob) (increase(millrace_checkpoints_total{result="failed"}[15m])) > 0
          unless sum by (namespace, streamjob) (increase(millrace_checkpoints_total{result="completed"}[15m])) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.namespace }}/{{ $labels.streamjob }} completes no checkpoint, so it commits no output.'
      - alert: MillraceJobRestarting
        expr: sum by (namespace, streamjob) (increase(millrace_restarts_total[15m])) > 3
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.namespace }}/{{ $labels.streamjob }} keeps restarting.'
      - alert: MillraceBacklogGrowing
        expr: >-
          sum by (namespace, streamjob) (millrace_source_backlog_records)
          > 10000 + sum by (namespace, streamjob) (millrace_source_backlog_records offset 10m)
        for: 20m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.namespace }}/{{ $labels.streamjob }} is falling behind its input.'
      - alert: MillraceOperatorHasNoLeader
        expr: absent(millrace_operator_leader == 1)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No Millrace operator is leading. Jobs run on, but nothing changes them or replaces their pods.
