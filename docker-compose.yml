# A small cluster to try things on. lab/README.md says what to dial.
x-mscmld: &mscmld
  build: .
  init: true

x-node: &node
  <<: *mscmld
  volumes: ['recordings:/var/lib/mscmld/recordings']
  # Longer than the drain.
  stop_grace_period: 15s

x-node-settings: &node-settings
  MSCMLD_ALLOW: 172.28.50.10
  # A phone on the host sends its audio to the published ports. It arrives from the network's
  # gateway and not from the address in the phone's SDP, so the node must latch.
  MSCMLD_ADVERTISE: 127.0.0.1
  MSCMLD_LATCH: 'true'
  MSCMLD_SIP_PORT: '5060'
  MSCMLD_HTTP_PORT: '8080'
  MSCMLD_RECORD_DIR: /var/lib/mscmld/recordings
  MSCMLD_WORKERS: '1'
  MSCMLD_DRAIN_TIMEOUT: '10'

services:
  kamailio:
    build: { context: lab, target: kamailio }
    init: true
    command:
      - kamailio
      - -DD
      - -E
      - -f/lab/kamailio.cfg
      - -Y/tmp
      - -AHOST=172.28.50.10
      - -APORT=5062
      - -APUBLIC_HOST=127.0.0.1
      - -APUBLIC_PORT=5060
      - -AALLOW="172.28.50.0/24"
      - -ANODE_LIST="/lab/nodes.list"
      - -ASERVICE_SCRIPT="/lab/read-service.js"
      - -ACONTROL_SOCKET="unix:/tmp/control"
    volumes: ['./lab:/lab:ro']
    ports: ['127.0.0.1:5060:5060/udp', '127.0.0.1:5060:5060/tcp']
    networks: { lab: { ipv4_address: 172.28.50.10 } }

  node1:
    <<: *node
    environment:
      <<: *node-settings
      MSCMLD_HOST: 172.28.50.11
      MSCMLD_RTP_PORTS: 30000-30099
    ports: ['127.0.0.1:8081:8080', '127.0.0.1:30000-30099:30000-30099/udp']
    networks: { lab: { ipv4_address: 172.28.50.11 } }

  node2:
    <<: *node
    environment:
      <<: *node-settings
      MSCMLD_HOST: 172.28.50.12
      MSCMLD_RTP_PORTS: 30100-30199
    ports: ['127.0.0.1:8082:8080', '127.0.0.1:30100-30199:30100-30199/udp']
    networks: { lab: { ipv4_address: 172.28.50.12 } }

  prompts:
    <<: *mscmld
    entrypoint: [node, /lab/prompt-server.mjs, /app/media/prompts, 172.28.50.20, '8000']
    volumes: ['./lab:/lab:ro']
    healthcheck: { disable: true }
    networks: { lab: { ipv4_address: 172.28.50.20 } }

  bridge:
    <<: *mscmld
    entrypoint: [node, /app/examples/conference-bridge.js]
    environment:
      # It moves calls into rooms, so they must all be on one node.
      MEDIA_SERVER: sip:172.28.50.10:5062;group=bridge
      LISTEN_HOST: 172.28.50.30
      LISTEN_PORT: '5070'
    healthcheck: { disable: true }
    networks: { lab: { ipv4_address: 172.28.50.30 } }

  prometheus:
    build: { context: lab, target: prometheus }
    command:
      - prometheus
      - --config.file=/lab/prometheus.yml
      - --storage.tsdb.path=/tmp/prometheus
      - --web.listen-address=172.28.50.40:9090
    volumes: ['./lab:/lab:ro']
    ports: ['127.0.0.1:9090:9090']
    networks: { lab: { ipv4_address: 172.28.50.40 } }

  load:
    profiles: [load]
    build: { context: lab, target: sipp }
    init: true
    command: [sh, /lab/load.sh]
    environment:
      PROXY: 127.0.0.1:5060
      LOCAL_HOST: 127.0.0.1
      SCENARIOS: /scenarios
      CALLS: ${CALLS:-20}
    volumes: ['./lab:/lab:ro', './examples/sipp:/scenarios:ro']
    # Where the phones are, since that is the address that the nodes advertise.
    network_mode: host
    depends_on: [kamailio, node1, node2]

networks:
  lab:
    ipam:
      config: [{ subnet: 172.28.50.0/24 }]

volumes:
  recordings:
