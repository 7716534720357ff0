{{- $password := .Password}}
{{- range slice .People 1}}
- api: POST /api/v1/admin/users
  json: '{"username": "{{.Login}}", "full_name": "{{.First}} {{.Last}}", "email": "{{.Email}}", "password": "{{$password}}", "must_change_password": false}'
  status: 201
{{- end}}

- {api: POST /api/v1/orgs, json: '{"username": "acme"}', status: 201}
- {api: POST /api/v1/orgs/acme/repos, json: '{"name": "shop", "auto_init": true, "readme": "Default"}', status: 201}
- {api: POST /api/v1/repos/acme/shop/labels, json: '{"name": "bug", "color": "#ee0701"}', status: 201}
- {api: POST /api/v1/repos/acme/shop/milestones, json: '{"title": "1.0"}', status: 201}
{{- range .People}}
- {api: PUT /api/v1/teams/1/members/{{.Login}}, status: 204}
- {api: PUT /api/v1/user/starred/acme/shop, as: {{.Login}}, status: 204}
{{- end}}
{{- range slice .People 1}}
- {api: PUT /api/v1/user/following/aabernathy, as: {{.Login}}, status: 204}
{{- end}}

# Issue n is written by person n, and assigned to the one before.
{{- $previous := index .People 11}}
{{- range .People}}
- api: POST /api/v1/repos/acme/shop/issues
  as: {{.Login}}
  json: '{"title": "Checkout fault", "body": "Reported by {{.First}} {{.Last}}.", "assignees": ["{{$previous.Login}}"], "labels": [1], "milestone": 1}'
  status: 201
{{- $previous = .}}
{{- end}}
{{- range slice .People 2 6}}
- {api: POST /api/v1/repos/acme/shop/issues/1/comments, as: {{.Login}}, json: '{"body": "Write to {{.Email}}."}', status: 201}
- {api: POST /api/v1/repos/acme/shop/issues/3/comments, as: {{.Login}}, json: '{"body": "Write to {{.Email}}."}', status: 201}
{{- end}}

- api: POST /api/v1/repos/acme/shop/contents/basket.txt
  as: bbellweather
  json: '{"content": "YmFza2V0Cg==", "new_branch": "basket", "message": "Add a basket"}'
  status: 201
- {api: POST /api/v1/repos/acme/shop/pulls, as: bbellweather, json: '{"title": "Add a basket", "head": "basket", "base": "main"}', status: 201}
- {api: POST /api/v1/repos/acme/shop/pulls/13/reviews, as: ccastellano, json: '{"event": "APPROVED", "body": "Good."}'}
