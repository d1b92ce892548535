# Only for finding the workers to scrape. Name the Prometheus job stream-bandit too.
apiVersion: v1
kind: Service
metadata:
  name: stream-bandit
spec:
  clusterIP: None
  publishNotReadyAddresses: true # a worker that is restoring is worth watching
  ports:
    - {name: metrics, port: 9464, targetPort: metrics}
