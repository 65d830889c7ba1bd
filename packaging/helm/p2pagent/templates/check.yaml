{{- if .Values.checkBeforeUpgrade -}}
# An agent starts even if a command has an error. So an upgrade would roll a mistake out to every node.
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "p2pagent.name" . }}-check
  annotations:
    helm.sh/hook: pre-upgrade
    helm.sh/hook-weight: "-1"
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
data:
  p2pagent.cfg: | {{- include "p2pagent.configuration" . | nindent 4 }}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ include "p2pagent.name" . }}-check
  annotations:
    helm.sh/hook: pre-upgrade
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
    helm.sh/hook-output-log-policy: hook-failed
spec:
  backoffLimit: 0
  template:
    spec:
      {{- include "p2pagent.pod" . | nindent 6 }}
      restartPolicy: Never
      containers:
        - name: check
          args: [check]
          {{- include "p2pagent.container" . | nindent 10 }}
      volumes:
        - name: home
          emptyDir: {}
        - name: configuration
          configMap:
            name: {{ include "p2pagent.name" . }}-check
        {{- include "p2pagent.volumes" . | nindent 8 }}
{{- end }}
