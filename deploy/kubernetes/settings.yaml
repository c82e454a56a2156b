# What the source and the receivers share. The key is not kept here: see docs/deploy.md.
apiVersion: v1
kind: Namespace
metadata:
  name: headcount
  labels:
    # Most pod networks carry no multicast, and only this level admits host networking.
    pod-security.kubernetes.io/enforce: privileged
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: headcount
  namespace: headcount
data:
  HEADCOUNT_GROUP: 239.1.2.3
  # The nodes' interface that carries the stream.
  HEADCOUNT_INTERFACE: eth0
