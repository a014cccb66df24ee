# Workers w1 to w5, as the pods ledge-1 to ledge-5. It needs Kubernetes 1.31 or later. See docs/deployment.md.
apiVersion: v1
kind: Service
metadata:
  name: ledge
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app: ledge }
  ports:
    - { name: mqtt, port: 1983 }
    - { name: http, port: 2183 }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ledge
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: ledge }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: ledge
spec:
  serviceName: ledge
  replicas: 5
  ordinals: { start: 1 }
  # A worker under repair is ready only with its peers' help, so none may wait for another to start.
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app: ledge }
  template:
    metadata:
      labels: { app: ledge }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: { app: ledge }
      initContainers:
        # Only this container sees the other workers' keys. The node keeps a renewed certificate on its volume.
        - name: bundle
          image: ledge:0.1.0
          command:
            - sh
            - -ec
            - |
              umask 077
              mkdir -p /data/secrets
              cat /bundles/ledge.toml >/data/ledge.toml
              cat /bundles/ca.crt >/data/secrets/ca.crt
              [ -s "/data/secrets/$NODE.pem" ] || cat "/bundles/$NODE.pem" >"/data/secrets/$NODE.pem"
              while [ -e /first-start/wait ] && [ ! -d "/data/$NODE" ]; do sleep 1; done
          env: &node
            - name: ORDINAL
              valueFrom:
                fieldRef: { fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']" }
            - { name: NODE, value: "w$(ORDINAL)" }
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: bundles, mountPath: /bundles, readOnly: true }
            - { name: first-start, mountPath: /first-start, readOnly: true }
      containers:
        - name: worker
          image: ledge:0.1.0
          args: [node, "$(NODE)", --dir, /data]
          env: *node
          securityContext: *confined
          ports:
            - { name: mqtt, containerPort: 1983 }
            - { name: http, containerPort: 2183 }
          resources:
            requests: { cpu: 250m, memory: 512Mi }
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: tmp, mountPath: /tmp }
          # /healthz gives 503 during a repair. That holds a rollout back, and must not restart the node.
          readinessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          # So any answer counts as alive, which an httpGet probe cannot express.
          livenessProbe:
            exec:
              command: [node, -e, "fetch('http://127.0.0.1:2183/healthz').then(() => process.exit(0))"]
            periodSeconds: 30
            timeoutSeconds: 20
            failureThreshold: 20
      volumes:
        - name: bundles
          secret: { secretName: ledge-bundles, defaultMode: 0440 }
        # While this exists, a pod waits for its first database. Afterwards, an empty volume means a lost disk.
        - name: first-start
          configMap: { name: ledge-first-start, optional: true }
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 20Gi }
