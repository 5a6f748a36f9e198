{{- if .Values.podMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "millrace.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- merge (include "millrace.labels" . | fromYaml) .Values.podMonitor.labels | toYaml | nindent 4 }}
spec:
  selector:
    matchLabels: {{- include "millrace.selector" . | nindent 6 }}
  podMetricsEndpoints:
    - { port: metrics, interval: {{ .Values.podMonitor.interval | quote }} }
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "millrace.name" . }}-jobs
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- merge (include "millrace.labels" . | fromYaml) .Values.podMonitor.labels | toYaml | nindent 4 }}
spec:
  namespaceSelector:
    {{- with .Values.watchNamespaces }}
    matchNames: {{ toJson . }}
    {{- else }}
    any: true
    {{- end }}
  selector:
    matchExpressions:
      - { key: millrace.dev/job, operator: Exists }
  podMetricsEndpoints:
    # A worker's port, and the coordinator's.
    - { port: metrics, interval: {{ .Values.podMonitor.interval | quote }} }
    - { port: http, interval: {{ .Values.podMonitor.interval | quote }} }
{{- end }}
{{- if .Values.prometheusRule.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "millrace.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- merge (include "millrace.labels" . | fromYaml) .Values.prometheusRule.labels | toYaml | nindent 4 }}
spec: {{- .Files.Get "files/alerts.yaml" | trim | nindent 2 }}
{{- end }}
{{- if .Values.grafanaDashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "millrace.name" . }}-grafana
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- merge (include "millrace.labels" . | fromYaml) .Values.grafanaDashboard.labels | toYaml | nindent 4 }}
data:
  millrace.json: {{ .Files.Get "files/dashboard.json" | quote }}
{{- end }}
