# The keys are the fields of request, in requests.go. The ids are those that seed.yaml makes.

# Counts and lists
- {get: /acme/shop/issues, shows: "\t12 Open"}
- {get: "/acme/shop/issues?q=checkout&assignee=2", shows: "\t1 Open"}
- {get: /acme/shop/pulls, shows: "\t1 Open"}
- {get: /acme/shop/milestone/1, shows: "\t12 Open"}
- {get: /acme/shop/stars}
- {get: /acme/shop/watchers}
- {get: /explore/users}
- name: search for a user without consent
  get: /explore/users?q=drago
  shows: Dragomir
  except: {kind: search, reason: A withheld name finds nobody.}
- {get: /explore/organizations, shows: acme}
- {get: /explore/repos, shows: shop}
- {get: /org/acme/members}
- {get: /org/acme/teams/owners}
- {get: /-/admin/users, shows: "(Total: 12)"}
- {get: /-/admin/emails}
- {api: GET /api/v1/repos/acme/shop, shows: '"open_issues_count":12'}
- {api: GET /api/v1/repos/acme/shop/issues}
- {api: GET /api/v1/admin/users}

# Pages
- {get: /acme}
- {get: /acme/shop}
- get: /acme/shop/commits/branch/basket
  shows: Add a basket
  except: &git {kind: exposure, person: bbellweather, reason: "A commit's author comes from Git, not from PostgreSQL."}
- {get: /acme/shop/activity, except: *git}
- {get: /acme/shop/issues/1}
- {get: /acme/shop/issues/2}
- {get: /acme/shop/pulls/13, except: *git}
- {get: "/aabernathy?tab=followers"}
- get: /bbellweather?tab=activity
  except: {kind: exposure, person: bbellweather, reason: "A profile is loaded by the statement that signs people in, which is not masked."}
- {get: /notifications, as: ccastellano}
- {get: /user/settings/account, as: ccastellano}
- {get: /issues, as: ddragomir}

# Writes
- name: add a note to an issue whose assignee has not consented
  get: /acme/shop/issues/1
  form: "#comment-form"
  set: {content: It happens again.}
  shows: issuecomment-
- name: delete an issue with a comment by someone who has not consented
  get: /acme/shop/issues/3
  form: form[action$="/issues/3/delete"]
- name: rename a user to the login of someone who has not consented
  get: /-/admin/users/3/edit
  form: form[action$="/edit"]
  set: {user_name: bbellweather}
  shows: The username is already taken
- name: save the account of someone who has not consented, with one change
  get: /-/admin/users/6/edit
  form: form[action$="/edit"]
  set: {max_repo_creation: "5"}
  shows: The user account has been updated
- name: create a user
  get: /-/admin/users/new
  form: form[action$="/users/new"]
  set: {user_name: newcomer, email: newcomer@example.com, password: another-horse-7}
  shows: has been created
  except: {kind: derived, column: user.avatar, reason: "Gitea draws an avatar when it reads an empty one, and it reads the mask."}
- name: create an issue
  as: ccastellano
  get: /acme/shop/issues/new
  form: "#new-issue"
  set: {title: The basket is empty, content: "Ask @ddragomir.", assignee_ids: "4"}
  shows: /acme/shop/issues/14
- name: change one's own name
  as: ccastellano
  get: /user/settings
  form: form[action="/user/settings"]
  set: {full_name: Cleopatra Castellano}
  shows: Your profile has been updated
- name: close an issue without having consented
  as: ddragomir
  api: PATCH /api/v1/repos/acme/shop/issues/4
  json: '{"state": "closed"}'
  status: 201
- name: log time
  as: ccastellano
  api: POST /api/v1/repos/acme/shop/issues/2/times
  json: '{"time": 5400}'
- {name: unstar a repository, as: ddragomir, api: DELETE /api/v1/user/starred/acme/shop, status: 204}
- {name: delete a user who has not consented, api: "DELETE /api/v1/admin/users/jjankauskas?purge=true", status: 204}

# What the writes left
- {name: the issues afterwards, get: /acme/shop/issues, shows: "\t11 Open"}
- {name: the note, get: /acme/shop/issues/1, shows: It happens again.}
- {name: the deleted issue, get: /acme/shop/issues/3, status: 404}
- {name: the users afterwards, get: /-/admin/users, shows: "(Total: 12)"}
