# Gitea under marketing or analytics: the changes to what consentproxy scan proposes.
clients:
  - user: app
    purpose: marketing
    statements:
      # Signing in. Gitea also loads the owner of a profile or a repository with the first statement, so those are not masked.
      - {like: 'SELECT id, lower_name, name, full_name, email, keep_email_private, email_notifications_preference, passwd, passwd_hash_algo, must_change_password, login_type, login_source, login_name, type, location, website, rands, salt, language, description, created_unix, updated_unix, last_login_unix, last_repo_visibility, max_repo_creation, is_active, is_admin, is_restricted, allow_git_hook, allow_import_local, allow_create_organization, prohibit_login, avatar, avatar_email, use_custom_avatar, num_followers, num_following, num_stars, num_repos, num_teams, num_members, visibility, repo_admin_change_team_access, diff_view_style, theme, keep_activity_private FROM "user" WHERE lower_name=? LIMIT ?', purpose: security}
      - {tables: [auth_token, access_token, two_factor, webauthn_credential, oauth2_application, oauth2_grant, oauth2_authorization_code, external_login_user], purpose: security}
      # A check for duplicates has to see everyone. That for addresses is left to their unique index.
      - {like: 'SELECT id, lower_name, name, full_name, email, keep_email_private, email_notifications_preference, passwd, passwd_hash_algo, must_change_password, login_type, login_source, login_name, type, location, website, rands, salt, language, description, created_unix, updated_unix, last_login_unix, last_repo_visibility, max_repo_creation, is_active, is_admin, is_restricted, allow_git_hook, allow_import_local, allow_create_organization, prohibit_login, avatar, avatar_email, use_custom_avatar, num_followers, num_following, num_stars, num_repos, num_teams, num_members, visibility, repo_admin_change_team_access, diff_view_style, theme, keep_activity_private FROM "user" WHERE (id!=?) AND lower_name=? LIMIT ?', purpose: security}
      # Opening and closing an account.
      - {like: 'INSERT INTO "user" (lower_name, name, full_name, email, keep_email_private, email_notifications_preference, passwd, passwd_hash_algo, must_change_password, login_type, login_source, login_name, type, location, website, rands, salt, language, description, created_unix, updated_unix, last_login_unix, last_repo_visibility, max_repo_creation, is_active, is_admin, is_restricted, allow_git_hook, allow_import_local, allow_create_organization, prohibit_login, avatar, avatar_email, use_custom_avatar, num_followers, num_following, num_stars, num_repos, num_teams, num_members, visibility, repo_admin_change_team_access, diff_view_style, theme, keep_activity_private) VALUES (?) RETURNING id', purpose: contractual}
      - {like: 'INSERT INTO email_address (uid, email, lower_email, is_activated, is_primary) VALUES (?) RETURNING id', purpose: contractual}
      - {like: 'UPDATE "user" SET passwd = ?, passwd_hash_algo = ?, salt = ?, max_repo_creation = ?, is_active = ?, is_admin = ?, is_restricted = ?, prohibit_login = ?, updated_unix = ? WHERE id=?', purpose: contractual}
      - {like: 'DELETE FROM "user" WHERE id=?', purpose: contractual}
      # What people write is stored whether or not they consent, and those whom it mentions are told.
      - {like: 'INSERT INTO comment (type, poster_id, original_author, original_author_id, issue_id, label_id, old_project_id, project_id, old_milestone_id, milestone_id, time_id, assignee_id, removed_assignee, assignee_team_id, resolve_doer_id, old_title, new_title, old_ref, new_ref, dependent_issue_id, commit_id, line, tree_path, content, content_version, patch, created_unix, updated_unix, commit_sha, review_id, invalidated, ref_repo_id, ref_issue_id, ref_comment_id, ref_action, ref_is_pull, comment_meta_data) VALUES (?) RETURNING id', purpose: contractual}
      - {like: 'INSERT INTO action (user_id, op_type, act_user_id, repo_id, comment_id, is_deleted, ref_name, is_private, content, created_unix) VALUES (?) RETURNING id', purpose: contractual}
      - {like: 'SELECT id, lower_name, name, full_name, email, keep_email_private, email_notifications_preference, passwd, passwd_hash_algo, must_change_password, login_type, login_source, login_name, type, location, website, rands, salt, language, description, created_unix, updated_unix, last_login_unix, last_repo_visibility, max_repo_creation, is_active, is_admin, is_restricted, allow_git_hook, allow_import_local, allow_create_organization, prohibit_login, avatar, avatar_email, use_custom_avatar, num_followers, num_following, num_stars, num_repos, num_teams, num_members, visibility, repo_admin_change_team_access, diff_view_style, theme, keep_activity_private FROM "user" WHERE ("user".is_active = ?) AND ("user".prohibit_login = ?) AND "user".lower_name IN (?)', purpose: contractual}
      # Deleting an issue finds its feed entries by their text.
      - {like: 'DELETE FROM action WHERE (repo_id = ?) AND op_type IN (?) AND (content LIKE ?)', purpose: contractual}

tables:
  user:
    # Blanks that pass Gitea's validation, so that a masked account can be saved.
    columns:
      name: {class: pii, mask: {value: withheld}}
      email: {class: pii, scopes: [contact_info], mask: {value: withheld@example.invalid}}
  # An issue's title.
  issue: {columns: {name: pii}}
