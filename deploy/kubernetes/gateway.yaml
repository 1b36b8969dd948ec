apiVersion: v1
kind: ServiceAccount
metadata:
  name: rowgate
  annotations:
    # Rowgate's app registration. Give it a federated credential for
    # system:serviceaccount:rowgate:rowgate.
    azure.workload.identity/client-id: 00000000-0000-0000-0000-000000000000
automountServiceAccountToken: false
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: rowgate
spec:
  replicas: 3
  selector:
    matchLabels: { app.kubernetes.io/name: rowgate }
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  template:
    metadata:
      labels:
        app.kubernetes.io/name: rowgate
        azure.workload.identity/use: "true"
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9090"
    spec:
      serviceAccountName: rowgate
      # Kubernetes would set ROWGATE_PORT and the like.
      enableServiceLinks: false
      # The pause below, `drain_timeout`, and the last writes.
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: rowgate }
      containers:
        - name: rowgate
          image: rowgate
          envFrom:
            - secretRef: { name: rowgate }
          ports:
            - { name: proxy, containerPort: 8080 }
            - { name: side, containerPort: 9090 }
          startupProbe:
            httpGet: { path: /healthz, port: side }
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: side }
            timeoutSeconds: 3
          readinessProbe:
            httpGet: { path: /readyz, port: side }
            periodSeconds: 5
            timeoutSeconds: 3
          lifecycle:
            # Traffic keeps coming until every node has dropped this pod from the service.
            preStop:
              sleep: { seconds: 5 }
          resources:
            requests: { cpu: 500m, memory: 256Mi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/rowgate, readOnly: true }
      volumes:
        - name: config
          configMap: { name: rowgate }
---
apiVersion: v1
kind: Service
metadata:
  name: rowgate
spec:
  selector: { app.kubernetes.io/name: rowgate }
  ports:
    - { name: proxy, port: 8080, targetPort: proxy }
    - { name: side, port: 9090, targetPort: side }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: rowgate
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: rowgate }
