# Counts pods. This is a pattern to copy: "player" stands for your application.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: player
  namespace: headcount
spec:
  replicas: 3
  selector:
    matchLabels: { app.kubernetes.io/name: player }
  template:
    metadata:
      labels: { app.kubernetes.io/name: player }
    spec:
      hostNetwork: true
      automountServiceAccountToken: false
      enableServiceLinks: false
      dnsPolicy: ClusterFirstWithHostNet
      containers:
        - name: player
          image: registry.example.com/player:1.0
      initContainers:
        - name: receiver
          # This makes it a sidecar (Kubernetes 1.29 and later), which ends with the application.
          restartPolicy: Always
          image: registry.example.com/headcount:0.1.0
          args: [receiver, --passive, --key-file, /etc/headcount/headcount.key, --label, player]
          envFrom:
            - configMapRef: { name: headcount }
          resources:
            requests: { cpu: 5m, memory: 32Mi }
            limits: { memory: 128Mi }
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
          volumeMounts:
            - { name: key, mountPath: /etc/headcount, readOnly: true }
      volumes:
        - name: key
          secret: { secretName: headcount-key }
