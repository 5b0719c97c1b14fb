# Two instances that share the queries. Set the image and the brokers, and first make:
#   - a claim called regulars-data that holds the data folder, and that several nodes may read
#   - kubectl create secret generic regulars-tokens \
#       --from-literal=read="$(openssl rand -hex 24)" --from-literal=write="$(openssl rand -hex 24)"
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: regulars
spec:
  serviceName: regulars-pods
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app.kubernetes.io/name: regulars }
  template:
    metadata:
      labels: { app.kubernetes.io/name: regulars }
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      # Longer than shutdown_timeout, so that the last commit and snapshot are finished.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: regulars }
      containers:
        - name: regulars
          image: registry.example.com/regulars:0.3.0
          env:
            - { name: REGULARS_BROKERS, value: "kafka:9092" }
            - { name: REGULARS_LOG_FORMAT, value: json }
            - { name: REGULARS_MEMBER_EVENTS, value: "true" }
            - name: REGULARS_READ_TOKEN
              valueFrom:
                secretKeyRef: { name: regulars-tokens, key: read }
            - name: REGULARS_WRITE_TOKEN
              valueFrom:
                secretKeyRef: { name: regulars-tokens, key: write }
          ports:
            - { name: http, containerPort: 8080 }
          # /healthz answers from the start, even while the data loads, so no startup probe is needed.
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 3
          resources:
            requests: { cpu: "1", memory: 2Gi }
            limits: { memory: 4Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /var/lib/regulars/data, readOnly: true }
            - { name: state, mountPath: /var/lib/regulars/state }
      volumes:
        - name: data
          persistentVolumeClaim: { claimName: regulars-data, readOnly: true }
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 5Gi }
---
# For clients: any ready instance can answer for any query.
apiVersion: v1
kind: Service
metadata:
  name: regulars
spec:
  selector: { app.kubernetes.io/name: regulars }
  ports:
    - { name: http, port: 8080, targetPort: http }
---
# For Prometheus, which must scrape each instance, ready or not.
apiVersion: v1
kind: Service
metadata:
  name: regulars-pods
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: regulars }
  ports:
    - { name: http, port: 8080, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: regulars
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: regulars }
