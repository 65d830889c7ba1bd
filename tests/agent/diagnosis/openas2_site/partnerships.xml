<partnerships>
  <partner name="Acme" as2_id="ACME" x509_alias="acme" email="edi@acme.test"/>
  <partner name="Retail" as2_id="RETAIL" x509_alias="partners"/>
  <partner name="Harbor" as2_id="HARBOR" x509_alias="partners"/>
  <partner name="Summit" as2_id="SUMMIT" x509_alias="partners"/>
  <partner name="Delta" as2_id="DELTA" x509_alias="partners"/>
  <partner name="Mill" as2_id="MILL" x509_alias="partners"/>
  <partner name="Orchard" as2_id="ORCHARD" x509_alias="partners"/>

  <partnership name="to-retail">
    <sender name="Acme"/>
    <receiver name="Retail"/>
    <pollerConfig enabled="true" filenameexcluderegexfilter="^draft-\d+\..*$" fileextensionexcludefilter="bak, old"
      sentdir="$properties.storageBaseDir$/sent/retail/$date.yyyy/MM$" stored_sent_filename="$msg.attributes.filename$"/>
    <attribute name="as2_url"
      value="http://@PARTNERS@/retail/$msg.attributes.P-Kind$/$msg.attributes.filename$?number=$msg.attributes.P-Number$"/>
    <attribute name="attribute_names_from_filename" value="P-Kind, P-Number"/>
    <attribute name="attribute_values_regex_on_filename" value="([A-Z]+)(\d+)\.edi"/>
    <attribute name="subject" value="$attributes.filename$ from $sender.name$ to $receiver.name$"/>
    <attribute name="custom_mime_headers" value="X-Plant: 12 ; X-Line: {to}"/>
    <attribute name="add_custom_mime_headers_to_http" value="true"/>
    <attribute name="sign" value="SHA-256"/>
    <attribute name="encrypt" value="AES128"/>
    <attribute name="as2_mdn_options" value="none"/>
  </partnership>
  <partnership name="from-retail">
    <sender name="Retail"/>
    <receiver name="Acme"/>
    <attribute name="store_received_file_to"
      value="$properties.storageBaseDir$/in/retail/$date.yyyy$/$date.MM$/$msg.content-disposition.filename$-$msg.hash.sha256_16$"/>
    <attribute name="reject_unsigned_messages" value="true"/>
  </partnership>

  <partnership name="to-harbor">
    <sender name="Acme"/>
    <receiver name="Harbor"/>
    <pollerConfig enabled="true"/>
    <attribute name="as2_url" value="https://@HARBOR@/"/>
    <attribute name="https_client_keystore" value="../config/https.jks"/>
    <attribute name="https_client_keystore_password" value="secret2"/>
    <attribute name="subject" value="For Harbor"/>
    <attribute name="sign" value="SHA-384"/>
    <attribute name="encrypt" value="AES256"/>
    <attribute name="compression_type" value="ZLIB"/>
    <attribute name="as2_mdn_to" value="receipts@acme.test"/>
    <attribute name="as2_mdn_options"
      value="signed-receipt-protocol=optional, pkcs7-signature; signed-receipt-micalg=optional, $attribute.sign$"/>
  </partnership>
  <partnership name="from-harbor">
    <sender name="Harbor"/>
    <receiver name="Acme"/>
  </partnership>

  <partnership name="to-summit">
    <sender name="Acme"/>
    <receiver name="Summit"/>
    <pollerConfig enabled="true" sendfilename="false" fileextensionfilter="xml,csv"
      sentdir="$properties.storageBaseDir$/sent/summit"/>
    <attribute name="as2_url" value="http://@PARTNERS@/summit"/>
    <attribute name="subject" value="Costs in $$ ($attributes.filename_extension$)"/>
    <attribute name="content_type" value="application/xml"/>
    <attribute name="custom_mime_headers" value="X-Inner: 1"/>
    <attribute name="http_user" value="acme"/>
    <attribute name="http_password" value="pw"/>
    <attribute name="as2_mdn_options" value="none"/>
  </partnership>
  <partnership name="from-summit">
    <sender name="Summit"/>
    <receiver name="Acme"/>
    <attribute name="store_received_file_to"
      value="$properties.storageBaseDir$/in/$msg.sender.name$/$msg.headers.X-Plant$/$msg.sender.as2_id$-$rand.12345$-$msg.content-disposition.filename$"/>
  </partnership>

  <partnership name="to-delta">
    <sender name="Acme"/>
    <receiver name="Delta"/>
    <pollerConfig enabled="true"/>
    <attribute name="as2_url" value="http://@PARTNERS@/delta"/>
    <attribute name="subject" value="For Delta"/>
    <attribute name="sign" value="SHA-256"/>
    <attribute name="quote_send_file_name" value="false"/>
    <attribute name="custom_mime_header_names_from_filename" value="header.X-Route, header.X-Center, junk.rest"/>
    <attribute name="custom_mime_header_name_delimiters_in_filename" value="-_"/>
    <attribute name="as2_mdn_options" value="none"/>
  </partnership>

  <partnership name="to-mill">
    <sender name="Acme"/>
    <receiver name="Mill"/>
    <attribute name="as2_url" value="http://@PARTNERS@/mill/$msg.hash.sha1_8$"/>
    <attribute name="subject" value="For Mill"/>
    <attribute name="custom_mime_header_names_from_filename" value="X-Shop,X-Lot"/>
    <attribute name="custom_mime_header_names_regex_on_filename" value="([A-Z]+)-(\d+)\.msg"/>
    <attribute name="add_custom_mime_headers_to_http" value="true"/>
    <attribute name="as2_mdn_options" value="none"/>
  </partnership>

  <partnership name="to-orchard">
    <sender name="Acme"/>
    <receiver name="Orchard"/>
    <pollerConfig enabled="no"/>
    <attribute name="as2_url" value="http://@PARTNERS@/orchard?file=$msg.attributes.filename$"/>
    <attribute name="subject" value="File $attributes.filename$"/>
    <attribute name="as2_mdn_options" value="none"/>
  </partnership>
</partnerships>
