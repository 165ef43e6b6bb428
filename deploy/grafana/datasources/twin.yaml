apiVersion: 1
datasources:
  - name: Twin
    uid: twin
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    user: twin
    jsonData: { dbName: plant }
    secureJsonData: { password: $INFLUX_PASSWORD }
