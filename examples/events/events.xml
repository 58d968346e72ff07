<notification xmlns="urn:ietf:params:xml:ns:netconf:notification:1.0">
  <eventTime>2026-01-05T10:00:00Z</eventTime>
  <fans xmlns="urn:example:plant">
    <fan>
      <name>tray-2</name>
      <stalled>
        <rpm>120</rpm>
      </stalled>
    </fan>
  </fans>
</notification>
<notification xmlns="urn:ietf:params:xml:ns:netconf:notification:1.0">
  <eventTime>2026-01-05T10:02:30.5Z</eventTime>
  <overheated xmlns="urn:example:plant">
    <sensor>inlet</sensor>
    <celsius>41.5</celsius>
    <cause>fan-failure</cause>
    <rack>7</rack>
    <rack>8</rack>
  </overheated>
</notification>
<notification xmlns="urn:ietf:params:xml:ns:netconf:notification:1.0">
  <eventTime>2026-01-05T10:09:00Z</eventTime>
  <door-opened xmlns="urn:example:plant">
    <door>Entrée nord</door>
    <forced>false</forced>
  </door-opened>
</notification>
