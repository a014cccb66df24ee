# An address for each worker, since gateways dial each by name. A worker under repair must stay reachable.
apiVersion: v1
kind: Service
metadata:
  name: ledge-w1
spec:
  type: LoadBalancer
  publishNotReadyAddresses: true
  selector: { statefulset.kubernetes.io/pod-name: ledge-1 }
  ports:
    - { name: mqtt, port: 1983 }
---
apiVersion: v1
kind: Service
metadata:
  name: ledge-w2
spec:
  type: LoadBalancer
  publishNotReadyAddresses: true
  selector: { statefulset.kubernetes.io/pod-name: ledge-2 }
  ports:
    - { name: mqtt, port: 1983 }
---
apiVersion: v1
kind: Service
metadata:
  name: ledge-w3
spec:
  type: LoadBalancer
  publishNotReadyAddresses: true
  selector: { statefulset.kubernetes.io/pod-name: ledge-3 }
  ports:
    - { name: mqtt, port: 1983 }
---
apiVersion: v1
kind: Service
metadata:
  name: ledge-w4
spec:
  type: LoadBalancer
  publishNotReadyAddresses: true
  selector: { statefulset.kubernetes.io/pod-name: ledge-4 }
  ports:
    - { name: mqtt, port: 1983 }
---
apiVersion: v1
kind: Service
metadata:
  name: ledge-w5
spec:
  type: LoadBalancer
  publishNotReadyAddresses: true
  selector: { statefulset.kubernetes.io/pod-name: ledge-5 }
  ports:
    - { name: mqtt, port: 1983 }
