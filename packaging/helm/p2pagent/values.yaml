# The image that you have built from the Containerfile and pushed to your registry.
image:
  repository: ""
  # The chart's appVersion, if empty.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# More than one node is a pool, which needs a database.
replicas: 1

# Your commands, as in p2pagent.cfg. Helm can read them from a file: --set-file configuration=site.cfg
# The chart adds the database, the archive and the listener for AS2 before them.
configuration: ""
# Runs p2pagent check before an upgrade, and stops the upgrade at an error. It runs in an empty home,
# so turn it off if the configuration names files that only a node's own volume has.
checkBeforeUpgrade: true

# The name of a Secret whose entries appear as files in keys/, for certificates, keys and file:keys/NAME.
keysSecret: ""
# The name of a Secret whose entries become environment variables, for env:NAME.
environmentSecret: ""

# PostgreSQL. Without a host, the ledger is on the node's own volume.
database:
  # HOST[:PORT], or several with commas.
  host: ""
  name: p2pagent
  user: p2pagent
  # A reference, so that the password itself stays in a Secret.
  password: env:DB_PASSWORD
  # A file such as keys/db-ca.crt. With it, the server's certificate is verified.
  ca: ""
  # true moves the ledger of a single node into the database.
  migrate: false

# A bucket for large bodies, and for any s3:// location in the configuration.
s3:
  # Such as s3://edi/archive. Without it, a pool keeps large bodies in the database.
  archive: ""
  # Empty for Amazon S3.
  endpoint: ""
  region: ""

# The Service by which partners reach the agent.
service:
  type: ClusterIP
  annotations: {}
  # Local keeps a partner's address, which --allow-from needs. It is for a LoadBalancer or a NodePort.
  externalTrafficPolicy: Local
  # The port of the Service that leads to the listener for AS2 over HTTP. null leaves that listener out.
  as2Port: 4080
  # For the listeners that your configuration starts, such as {name: sftp, port: 22, targetPort: 2222}.
  extraPorts: []

# The port of a web console that your configuration starts, such as 8443. It gets a Service of its own, inside the cluster.
consolePort: null

# Each node's home.
persistence:
  # false is for a pool whose inboxes and record folders are all in a bucket: a node's files go when its pod does.
  enabled: true
  size: 10Gi
  storageClass: ""

# For a share that holds inboxes or outboxes, or for hooks.
extraVolumes: []
extraVolumeMounts: []

# How many seconds transfers may go on when a pod is stopped.
stopTimeout: 60

serviceAccount:
  # Such as the annotation that gives the pods a role for the bucket.
  annotations: {}

resources:
  requests: {cpu: 100m, memory: 128Mi}
  limits: {memory: 1Gi}

podAnnotations: {}
nodeSelector: {}
tolerations: []
# If empty, the nodes of a pool prefer different machines.
affinity: {}
