<?xml version="1.0" encoding="UTF-8"?>
<openas2>
  <properties storageBaseDir="%home%/../unused" trust.enabled="false"
    out="$properties.storageBaseDir$/out"
    as2_message_id_format="$date.yyyyMMddHHmmssZ$-$rand.abc$-$msg.sender.as2_id$_$msg.receiver.as2_id$_$msg.attributes.filename$"/>
  <certificates classname="org.openas2.cert.PKCS12CertificateFactory" identifier="ssl_trust_certs"
    enabled="$properties.trust.enabled$" filename="%home%/trust.jks" password="secret3"/>
  <certificates classname="org.openas2.cert.PKCS12CertificateFactory" filename="%home%/as2.p12" password="secret1"/>

  <processor classname="org.openas2.processor.DefaultProcessor" resend_max_retries="2">
    <module classname="org.openas2.processor.sender.AS2SenderModule"/>
    <module classname="org.openas2.processor.storage.MessageFileModule" protocol="as2"
      filename="$properties.storageBaseDir$/$msg.sender.as2_id$-$msg.receiver.as2_id$/inbox/$msg.headers.message-id$"/>
    <module classname="org.openas2.processor.storage.MDNFileModule" protocol="as2"
      filename="$properties.storageBaseDir$/$mdn.msg.sender.as2_id$-$mdn.msg.receiver.as2_id$/mdn/$date.yyyy-MM$/$mdn.msg.headers.message-id$"/>
    <module classname="org.openas2.processor.receiver.AS2ReceiverModule" address="@HOST@" port="$properties.plain.port$"/>
    <module classname="org.openas2.processor.receiver.AS2ReceiverModule" address="@SECURE_HOST@" port="$properties.secure.port$"
      protocol="https" ssl_keystore="%home%/https.jks" ssl_keystore_password="secret2"/>

    <module classname="org.openas2.processor.receiver.AS2DirectoryPollingModule" interval="1"
      outboxdir="$properties.out$/toAny" errordir="$properties.out$/toAny/error"
      format="sender.as2_id, receiver.as2_id, attributes.filename" delimiters="-" mergeextratokens="true"
      sentdir="$properties.storageBaseDir$/sent/any/$msg.receiver.as2_id$" stored_sent_filename="$msg.attributes.filename$"
      sendfilename="true" mimetype="application/EDIFACT"/>
    <module classname="org.openas2.processor.receiver.AS2DirectoryPollingModule" interval="1"
      outboxdir="$properties.out$/to-mill" errordir="$properties.out$/to-mill/error"
      defaults="sender.name=Acme, receiver.as2_id=MILL"/>
    <module classname="org.openas2.processor.receiver.AS2DirectoryPollingModule" enabled="no" interval="1"
      outboxdir="$properties.out$/paused" errordir="$properties.out$/paused/error"
      defaults="sender.as2_id=ACME, receiver.as2_id=MILL"/>
  </processor>

  <pollerConfigBase classname="org.openas2.processor.receiver.AS2DirectoryPollingModule" interval="1"
    outboxdir="$properties.out$/$partnership.name$"
    errordir="$properties.storageBaseDir$/failed/$date.yyyy-MM$/$partnership.receiver.as2_id$"
    defaults="sender.as2_id=$partnership.sender.as2_id$, receiver.as2_id=$partnership.receiver.as2_id$"
    sendfilename="true" mimetype="application/EDI-X12"/>
  <partnerships classname="org.openas2.partner.XMLPartnershipFactory" filename="%home%/partnerships.xml"/>
</openas2>
