# One radio with its own controller (Kubernetes 1.29 or later). Put in your two images, and run
#   kubectl create secret generic chaindec --from-literal=token="$(openssl rand -hex 16)"
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: radio
spec:
  serviceName: radio
  replicas: 1
  selector:
    matchLabels: { app: radio }
  template:
    metadata:
      labels: { app: radio }
    spec:
      # A Service named chaindec would otherwise set CHAINDEC_PORT to a URL.
      enableServiceLinks: false
      # The group lets the radio open the socket, and the controller write its volumes.
      securityContext: { fsGroup: 10001 }
      initContainers:
        # A sidecar: it starts before the radio and stops after it.
        - name: chaindec
          image: chaindec:0.6.0
          restartPolicy: Always
          env:
            - { name: CHAINDEC_CONFIG, value: /etc/chaindec/links.toml }
            - { name: CHAINDEC_SOCKET, value: /run/chaindec/chaindec.sock }
            - name: CHAINDEC_TOKEN
              valueFrom:
                secretKeyRef: { name: chaindec, key: token }
          ports:
            - { name: chaindec, containerPort: 8000 }
          # A start may wait 30 s for each link's policy, and replays what a kill left.
          startupProbe:
            httpGet: { path: /healthz, port: 8000 }
            periodSeconds: 1
            failureThreshold: 600
          livenessProbe:
            httpGet: { path: /healthz, port: 8000 }
          # No CPU limit: throttling would make decisions late.
          resources:
            requests: { cpu: 500m, memory: 128Mi }
            limits: { memory: 512Mi }
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: socket, mountPath: /run/chaindec }
            - { name: state, mountPath: /var/lib/chaindec }
            - { name: links, mountPath: /etc/chaindec, readOnly: true }
      containers:
        - name: radio
          image: your-radio:1.0
          volumeMounts:
            - { name: socket, mountPath: /run/chaindec }
      volumes:
        - name: socket
          emptyDir: { medium: Memory }
        - name: links
          configMap: { name: chaindec-links }
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 1Gi }
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: chaindec-links
data:
  links.toml: |
    [links.default]
    max_pu_loss = 0.1
---
# Headless, so that one Prometheus finds every sidecar through DNS.
apiVersion: v1
kind: Service
metadata:
  name: radio
spec:
  clusterIP: None
  # A dead pod must stay listed, or its target vanishes and no alert fires.
  publishNotReadyAddresses: true
  selector: { app: radio }
  ports:
    - { name: chaindec, port: 8000 }
