apiVersion: v2
name: p2pagent
description: An AS2 agent for exchanging EDI documents, as one node or as a pool
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.27.0-0"
