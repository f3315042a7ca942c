# A pool of user planes, one to a node, on the nodes' own addresses. docs/deployment.md says what a node needs.
apiVersion: v1
kind: ConfigMap
metadata:
  name: ringway
data:
  ringway.yaml: |
    pfcp:
      address: eth0                # the nodes' N4 interface
      peers:
        - {address: 203.0.113.2, associate: true}   # the control plane, which each instance joins by itself
    gtpu:
      - {name: n3, address: eth0}  # their N3 interface
    data_networks:
      - {name: internet, subnets: [10.45.0.0/16]}
    metrics: {listen: ":9090"}
    log: {format: json}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: ringway
  labels: {app: ringway}
spec:
  replicas: 3
  selector:
    matchLabels: {app: ringway}
  strategy:
    rollingUpdate: {maxSurge: 0, maxUnavailable: 1}
  template:
    metadata:
      labels: {app: ringway}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9090"}
    spec:
      hostNetwork: true
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 75
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - {topologyKey: kubernetes.io/hostname, labelSelector: {matchLabels: {app: ringway}}}
      containers:
        - name: ringway
          image: ringway
          imagePullPolicy: IfNotPresent
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL], add: [NET_ADMIN]}
            # For io_uring: {type: Localhost, localhostProfile: ringway.json}
            seccompProfile: {type: RuntimeDefault}
          resources:               # the CPU limit is the number of workers
            requests: {cpu: "2", memory: 512Mi}
            limits: {cpu: "2", memory: 4Gi}
          startupProbe:
            httpGet: {path: /healthz, port: 9090}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: 9090}
            timeoutSeconds: 3
          readinessProbe:
            httpGet: {path: /readyz, port: 9090}
            periodSeconds: 2
            timeoutSeconds: 3
          lifecycle:
            preStop:
              exec: {command: [ringwayctl, drain, 60s, wait]}
          volumeMounts:
            - {name: config, mountPath: /etc/ringway, readOnly: true}
            - {name: run, mountPath: /run/ringway}
            - {name: usage, mountPath: /var/lib/ringway}
            - {name: tun, mountPath: /dev/net/tun}
      volumes:
        - {name: config, configMap: {name: ringway}}
        - {name: run, emptyDir: {}}
        - {name: usage, hostPath: {path: /var/lib/ringway, type: DirectoryOrCreate}}
        - {name: tun, hostPath: {path: /dev/net/tun, type: CharDevice}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ringway
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: ringway}
