# The keys are the fields of request, in requests.go. The ids are those that seed.rb makes.

# Counts and lists
- {get: /projects/shop/issues, shows: (1-17/17)}
- {get: "/projects/shop/issues?set_filter=1&group_by=assigned_to&c[]=author&c[]=last_notes", shows: (1-17/17)}
- {get: /projects/shop/issues.csv}
- {get: /projects/shop/issues/report}
- {get: /projects/shop/time_entries, shows: (1-17/17)}
- {get: "/projects/shop/time_entries/report?criteria[]=user&columns=year"}
- {get: /users, shows: (1-12/12)}
- {get: /users.csv}
- name: search for a user without consent
  get: /users?name=dragomir
  shows: (1-1/1)
  except: {kind: search, reason: A withheld name finds nobody.}
- get: /search?q=checkout
  shows: Results (17)
  except: {kind: search, reason: The issues of people without consent are not found by their text.}
- {api: GET /issues.json, shows: '"total_count":17'}
- {api: GET /users.json, shows: '"total_count":12'}

# Pages
- {get: /}
- {get: /projects}
- {get: /projects/shop}
- {get: /projects/shop/activity}
- {get: /projects/shop/roadmap}
- {get: "/projects/shop/issues/gantt?year=2024&month=3"}
- {get: /projects/shop/settings/members}
- {get: /projects/shop/wiki}
- {get: /issues/1}
- {get: /issues/2}
- {get: /boards/1/topics/1}
- {get: /news/1}
- {get: /users/6, shows: Bellweather}
- {get: /groups, shows: Support}
- {get: /my/page, as: ccastellano}
- {get: /my/account, as: ccastellano}
- {get: /my/page, as: ddragomir}

# Writes
- name: add a note to an issue whose assignee has not consented
  get: /issues/1/edit
  form: "#issue-form"
  set: {"issue[notes]": It happens again.}
  shows: It happens again.
- name: delete an issue with a comment by someone who has not consented
  api: DELETE /issues/3.json
  status: 204
- name: rename a user to the login of someone who has not consented
  get: /users/7/edit
  form: form.edit_user
  set: {"user[login]": bbellweather}
  shows: Login has already been taken
- name: save the account of someone who has not consented, with one change
  get: /users/10/edit
  form: form.edit_user
  set: {"user[language]": de}
  shows: Successful update
- name: create a user
  get: /users/new
  form: form.new_user
  set:
    user[login]: newcomer
    user[firstname]: New
    user[lastname]: Comer
    user[mail]: newcomer@example.com
    user[password]: another-horse-7
    user[password_confirmation]: another-horse-7
  shows: created.
- name: create an issue
  as: ccastellano
  get: /projects/shop/issues/new
  form: "#issue-form"
  set: {"issue[subject]": The basket is empty, "issue[assigned_to_id]": "8", "issue[start_date]": "2024-03-05"}
  shows: created.
- name: log time without having consented
  as: ddragomir
  get: /issues/4/time_entries/new
  form: "#new_time_entry"
  set: {"time_entry[hours]": "1.5", "time_entry[activity_id]": "9", "time_entry[spent_on]": "2024-03-06"}
  shows: Successful creation
- name: change one's own name
  as: ccastellano
  get: /my/account
  form: "#my_account_form"
  set: {"user[firstname]": Cleopatra}
  shows: Account was successfully updated
- name: reply in a forum
  as: ddragomir
  get: /boards/1/topics/1
  form: "#message-form"
  set: {"reply[content]": Monday is better.}
  shows: Monday is better.
  except: {kind: derived, column: messages.subject, reason: "The form proposes the topic's masked title, so the reply is called RE: ***."}
- name: edit a wiki page
  get: /projects/shop/wiki/Wiki/edit
  form: "#wiki_form"
  set: {"content[text]": Ask anyone.}
  shows: Ask anyone.
  except: {kind: overwrite, reason: The text is that of a person without consent.}
- {name: delete a user who has not consented, api: DELETE /users/16.json, status: 204}

# What the writes left
- {name: the issues afterwards, get: "/projects/shop/issues?set_filter=1", shows: (1-17/17)}
- {name: the deleted issue, get: /issues/3, status: 404}
- {name: the users afterwards, get: /users, shows: (1-12/12)}
