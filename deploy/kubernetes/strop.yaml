# Strop on a PostgreSQL that you already run. docs/clustering.md says how to make the secret `strop`,
# and which three values to change here.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: strop
  labels: &labels
    app.kubernetes.io/name: strop
spec:
  # The autoscaler owns the number of replicas.
  selector:
    matchLabels: *labels
  minReadySeconds: 5
  strategy:
    type: RollingUpdate
    rollingUpdate:
      maxUnavailable: 0
      maxSurge: 1
  template:
    metadata:
      labels: *labels
    spec:
      # The pause before the drain, the drain's 25 s, and the stop.
      terminationGracePeriodSeconds: 45
      automountServiceAccountToken: false
      # They would set STROP_* variables of their own.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: *labels
      containers:
        - name: strop
          image: registry.example.com/strop:0.1.0
          env:
            - name: STROP_PUBLIC_ADDRESS
              value: strop.example.com:4000
            - name: STROP_PUBLIC_URL
              value: https://strop.example.com
            - name: STROP_MASTER_KEY_FILE
              value: /secret/master.key
            - name: STROP_DATABASE_URL
              valueFrom:
                secretKeyRef:
                  name: strop
                  key: database-url
            - name: STROP_SERVER_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
          ports:
            - name: nodes
              containerPort: 4000
            - name: http
              containerPort: 8080
          startupProbe:
            httpGet:
              path: /healthz
              port: http
            periodSeconds: 2
            failureThreshold: 60
          # It does not depend on the database, so an outage restarts no server.
          livenessProbe:
            httpGet:
              path: /healthz
              port: http
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet:
              path: /readyz
              port: http
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 2
          lifecycle:
            # The drain closes the port, so the service must have stopped sending to it.
            preStop:
              exec:
                command: [sleep, "5"]
          resources:
            requests:
              cpu: 500m
              memory: 256Mi
            limits:
              memory: 2Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: data
              mountPath: /data
            - name: secret
              mountPath: /secret
              readOnly: true
      volumes:
        - name: data
          emptyDir: {}
        - name: secret
          secret:
            secretName: strop
            defaultMode: 288 # 0440
            items:
              - key: master.key
                path: master.key
---
apiVersion: v1
kind: Service
metadata:
  name: strop-nodes
spec:
  type: LoadBalancer
  selector:
    app.kubernetes.io/name: strop
  ports:
    - name: nodes
      port: 4000
      targetPort: nodes
---
# Put an ingress with TLS in front of this one.
apiVersion: v1
kind: Service
metadata:
  name: strop-http
spec:
  selector:
    app.kubernetes.io/name: strop
  ports:
    - name: http
      port: 8080
      targetPort: http
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: strop
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: strop
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: strop
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: Deployment
    name: strop
  minReplicas: 3
  maxReplicas: 20
  metrics:
    - type: Resource
      resource:
        name: cpu
        target:
          type: Utilization
          averageUtilization: 70
  behavior:
    # Stock nodes are cut off by each scale-down, so it is made rare.
    scaleDown:
      stabilizationWindowSeconds: 900
      policies:
        - type: Pods
          value: 1
          periodSeconds: 300
