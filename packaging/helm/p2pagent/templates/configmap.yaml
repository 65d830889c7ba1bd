{{- include "p2pagent.check" . -}}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "p2pagent.name" . }}
  labels: {{- include "p2pagent.labels" . | nindent 4 }}
data:
  p2pagent.cfg: | {{- include "p2pagent.configuration" . | nindent 4 }}
