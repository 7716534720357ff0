production:
  adapter: postgresql
  host: 127.0.0.1
  port: {{.Database.Port}}
  database: {{.Database.Name}}
  username: {{.Database.User}}
  password: {{.Password}}
  encoding: utf8
