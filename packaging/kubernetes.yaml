# Three nodes with the same settings. docs/containers.md has the steps, and makes the two secrets.
apiVersion: v1
kind: Service
metadata:
  name: repnode-nodes
spec:
  clusterIP: None
  # The nodes must find each other before any of them can be ready.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: repnode}
  ports:
    - {name: nodes, port: 7400, targetPort: nodes}
    - {name: status, port: 7480, targetPort: status}
---
apiVersion: v1
kind: Service
metadata:
  name: repnode
spec:
  selector: {app.kubernetes.io/name: repnode}
  # The console keeps its sessions in one node.
  sessionAffinity: ClientIP
  ports:
    - {name: ldap, port: 389, targetPort: ldap}
    - {name: ldaps, port: 636, targetPort: ldaps}
    - {name: console, port: 443, targetPort: console}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: repnode
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: repnode}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: repnode
spec:
  serviceName: repnode-nodes
  # --peers below lists the same number.
  replicas: 3
  # The cluster is founded once all are up, so none may wait for another to be ready.
  podManagementPolicy: Parallel
  # A node that was restarted gets time to catch up before the next one goes.
  minReadySeconds: 10
  selector:
    matchLabels: {app.kubernetes.io/name: repnode}
  template:
    metadata:
      labels: {app.kubernetes.io/name: repnode}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: {app.kubernetes.io/name: repnode}
      containers:
        - name: repnode
          image: repnode
          imagePullPolicy: IfNotPresent
          args:
            - serve
            - --init
            - --suffix=dc=example,dc=com
            - --listen=0.0.0.0:7400
            - --peers=repnode-0.repnode-nodes:7400,repnode-1.repnode-nodes:7400,repnode-2.repnode-nodes:7400
            - --admin-password-file=/run/secrets/repnode/admin-password
            - --ldaps=0.0.0.0:6360
            - --console=0.0.0.0:7443
            - --ldap-cert=/run/secrets/tls/tls.crt
            - --ldap-key=/run/secrets/tls/tls.key
          env:
            # As a variable, it serves "kubectl exec" too.
            - {name: REPNODE_SECRET_FILE, value: /run/secrets/repnode/secret}
          ports:
            - {name: nodes, containerPort: 7400}
            - {name: status, containerPort: 7480}
            - {name: ldap, containerPort: 3890}
            - {name: ldaps, containerPort: 6360}
            - {name: console, containerPort: 7443}
          startupProbe:
            httpGet: {path: /livez, port: status}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /livez, port: status}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            # Logins go on while there is no master.
            httpGet: {path: "/readyz?max-lag=0", port: status}
            periodSeconds: 5
          resources:
            requests: {cpu: 100m, memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
            - {name: secrets, mountPath: /run/secrets/repnode, readOnly: true}
            - {name: tls, mountPath: /run/secrets/tls, readOnly: true}
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: secrets, secret: {secretName: repnode, defaultMode: 0440}}
        - {name: tls, secret: {secretName: repnode-tls, defaultMode: 0440}}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
