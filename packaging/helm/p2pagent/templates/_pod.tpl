{{/* What a node's pod has in common with the pod that checks a new configuration. */}}
{{- define "p2pagent.pod" -}}
serviceAccountName: {{ include "p2pagent.name" . }}
enableServiceLinks: false
imagePullSecrets: {{- toYaml .Values.image.pullSecrets | nindent 2 }}
nodeSelector: {{- toYaml .Values.nodeSelector | nindent 2 }}
tolerations: {{- toYaml .Values.tolerations | nindent 2 }}
securityContext:
  runAsNonRoot: true
  runAsUser: 4080
  runAsGroup: 4080
  fsGroup: 4080
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile:
    type: RuntimeDefault
{{- end -}}

{{- define "p2pagent.container" -}}
{{- $repository := required "Set image.repository to the image that you have built from the Containerfile." .Values.image.repository -}}
image: {{ printf "%s:%s" $repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
resources: {{- toYaml .Values.resources | nindent 2 }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]
{{- with .Values.environmentSecret }}
envFrom:
  - secretRef:
      name: {{ . | quote }}
{{- end }}
volumeMounts:
  - name: home
    mountPath: /var/lib/p2pagent
  - name: configuration
    mountPath: /var/lib/p2pagent/p2pagent.cfg
    subPath: p2pagent.cfg
    readOnly: true
  - name: tmp
    mountPath: /tmp
  {{- if .Values.keysSecret }}
  - name: keys
    mountPath: /var/lib/p2pagent/keys
    readOnly: true
  {{- end }}
  {{- with .Values.extraVolumeMounts }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end -}}

{{/* All but home and configuration. */}}
{{- define "p2pagent.volumes" -}}
- name: tmp
  emptyDir: {}
{{- with .Values.keysSecret }}
- name: keys
  secret:
    secretName: {{ . | quote }}
    defaultMode: 0440
{{- end }}
{{- with .Values.extraVolumes }}
{{ toYaml . }}
{{- end }}
{{- end -}}
