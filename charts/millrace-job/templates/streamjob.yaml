{{- $name := .Values.name | default .Release.Name }}
{{- $spec := deepCopy .Values.spec }}
{{- $labels := merge (dict "app.kubernetes.io/instance" .Release.Name) .Values.labels }}
{{- with .Values.files }}
{{- $_ := set $spec.job "configMap" (printf "%s-code" $name) }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $spec.job.configMap | quote }}
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- toYaml $labels | nindent 4 }}
data: {{- toYaml . | nindent 2 }}
{{- end }}
---
apiVersion: millrace.dev/v1
kind: StreamJob
metadata:
  name: {{ $name | quote }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- toYaml $labels | nindent 4 }}
  {{- with .Values.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec: {{- toYaml $spec | nindent 2 }}
