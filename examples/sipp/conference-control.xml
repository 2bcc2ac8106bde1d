<?xml version="1.0" encoding="UTF-8"?>
<!-- Opens the room named by -s, keeps it for -d milliseconds, and closes it. -->
<scenario name="conference-control">
  <send retrans="500" start_txn="invite">
    <![CDATA[
      INVITE sip:conf=[service]@[remote_ip]:[remote_port] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      From: <sip:sipp@[local_ip]>;tag=[pid]-[call_number]
      To: <sip:conf=[service]@[remote_ip]:[remote_port]>
      Call-ID: [call_id]
      CSeq: 1 INVITE
      Max-Forwards: 70
      Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>
      Content-Type: application/mediaservercontrol+xml
      Content-Length: [len]

      <MediaServerControl version="1.0">
      <request>
      <configure_conference reservedtalkers="10"/>
      </request>
      </MediaServerControl>
    ]]>
  </send>
  <recv response="100" response_txn="invite" optional="true"/>
  <recv response="200" response_txn="invite" rrs="true">
    <action>
      <ereg regexp='code="200"' search_in="body" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send ack_txn="invite">
    <![CDATA[
      ACK [next_url] SIP/2.0
      [routes]
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      From: <sip:sipp@[local_ip]>;tag=[pid]-[call_number]
      To: <sip:conf=[service]@[remote_ip]:[remote_port]>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 1 ACK
      Max-Forwards: 70
      Content-Type: application/sdp
      Content-Length: [len]

      v=0
      o=sipp 1 1 IN IP[local_ip_type] [local_ip]
      s=-
      c=IN IP[media_ip_type] [media_ip]
      t=0 0
      m=audio [media_port] RTP/AVP 0
      a=inactive
    ]]>
  </send>

  <pause/>

  <send retrans="500" start_txn="bye">
    <![CDATA[
      BYE [next_url] SIP/2.0
      [routes]
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      From: <sip:sipp@[local_ip]>;tag=[pid]-[call_number]
      To: <sip:conf=[service]@[remote_ip]:[remote_port]>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 3 BYE
      Max-Forwards: 70
      Content-Length: 0
    ]]>
  </send>
  <recv response="200" response_txn="bye"/>
  <Reference variables="seen"/>
</scenario>
