apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "p2pagent.name" . }}
  labels: {{- include "p2pagent.labels" . | nindent 4 }}
  annotations: {{- toYaml .Values.serviceAccount.annotations | nindent 4 }}
automountServiceAccountToken: false
