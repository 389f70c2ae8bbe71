# One Kafka broker, the service and its page. From this machine, the broker is at 127.0.0.1:9092, and the page at
# http://127.0.0.1:8080/.
services:
  kafka:
    image: apache/kafka:4.4.0
    ports:
      - "127.0.0.1:9092:9092"
    volumes:
      - kafka:/var/lib/kafka/data
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_LISTENERS: HOST://:9092,INTERNAL://:19092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INTERNAL://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      # One broker cannot hold the three replicas that Kafka wants of its own topics.
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      # Fifty partitions each would only slow the first start.
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: 1
      KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      # A misspelt topic is an error, and not a new topic.
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
    healthcheck:
      test: ["CMD", "nc", "-z", "127.0.0.1", "9092"]
      interval: 2s
      timeout: 5s
      retries: 60
    restart: unless-stopped

  coca-stream:
    image: coca-stream
    pull_policy: never # it is built here, and no registry has it
    build:
      context: .
      dockerfile: deploy/Dockerfile
    depends_on:
      kafka:
        condition: service_healthy
    ports:
      - "127.0.0.1:9464:9464"
    environment:
      COCA_BOOTSTRAP_SERVERS: kafka:19092
      COCA_K: ${COCA_K:-10}
      COCA_CAPACITY: ${COCA_CAPACITY:-100}
      COCA_ALGORITHM: ${COCA_ALGORITHM:-coca}
      COCA_METRIC: ${COCA_METRIC:-euclidean}
      COCA_HTTP_HOST: 0.0.0.0
      COCA_HTTP_PORT: 9464
    healthcheck:
      # Not urllib, which would go through the proxy that Docker hands to containers.
      test: >-
        python -c "import http.client; service = http.client.HTTPConnection('127.0.0.1', 9464);
        service.request('GET', '/readyz'); exit(service.getresponse().status != 200)"
      interval: 5s
      timeout: 5s
      retries: 3
      start_period: 60s
    read_only: true
    cap_drop: [ALL]
    security_opt: [no-new-privileges]
    stop_grace_period: 30s
    restart: unless-stopped

  serve:
    image: coca-stream
    pull_policy: never
    depends_on:
      - coca-stream # which builds the image
    # It has no token: only the port's 127.0.0.1 keeps other machines out.
    command: serve --host 0.0.0.0 --port 8080 --behind-proxy --index /var/lib/coca-stream/index.sqlite
    ports:
      - "127.0.0.1:8080:8080"
    volumes:
      - index:/var/lib/coca-stream
    environment:
      COCA_BOOTSTRAP_SERVERS: kafka:19092
    healthcheck:
      test: >-
        python -c "import http.client; page = http.client.HTTPConnection('127.0.0.1', 8080);
        page.request('GET', '/readyz'); exit(page.getresponse().status != 200)"
      interval: 5s
      timeout: 5s
      retries: 3
      start_period: 60s
    read_only: true
    cap_drop: [ALL]
    security_opt: [no-new-privileges]
    restart: unless-stopped

volumes:
  kafka:
  index:
