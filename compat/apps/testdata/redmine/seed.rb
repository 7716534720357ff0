Redmine::DefaultData::Loader.load("en")
Setting.login_required = "1" # so that a lost session cannot pass for a page
Setting.rest_api_enabled = "1"
Setting.notified_events = []
ActiveJob::Base.queue_adapter = :test # drops the mail
User.anonymous # made at its first use otherwise

people = [
{{- range .People}}
  %w[{{.Login}} {{.First}} {{.Last}} {{.Email}}],
{{- end}}
].each_with_index.map do |(login, firstname, lastname, mail), i|
  user = User.create!(login:, firstname:, lastname:, mail:, password: "{{.Password}}", admin: i.zero?, language: "en")
  user.pref.update!(hide_mail: false)
  user.atom_key # a secret that many pages print
  user
end
User.current = people.first
User.find_by!(login: "admin").destroy

project = Project.create!(name: "Shop", identifier: "shop", description: "The web shop")
people.each { |user| Member.create!(project:, user:, roles: [Role.find_by!(name: "Manager")]) }
Group.create!(lastname: "Support").users << people.first(4)
version = Version.create!(project:, name: "1.0")

# Issue n is written by person n, assigned to the next, and commented on and watched by the two after that.
17.times do |i|
  author, assignee, *commenters = people.rotate(i).first(4)
  issue = Issue.create!(project:, tracker: Tracker.first, author:, assigned_to: assignee, fixed_version: version,
                        subject: "Checkout fault #{i + 1}", description: "Reported by #{author.name}.", start_date: "2024-03-01")
  commenters.each do |user|
    Journal.create!(journalized: issue, user:, notes: "Write to #{user.mail} about this.")
    Watcher.find_or_create_by!(watchable: issue, user:)
  end
  TimeEntry.create!(project:, issue:, user: assignee, author: assignee, hours: 2, spent_on: "2024-03-04",
                    activity: TimeEntryActivity.first, comments: "#{assignee.lastname} looked into it")
end

board = Board.create!(project:, name: "General", description: "Anything")
topic = Message.create!(board:, author: people[1], subject: "Release day", content: "When do we release?")
people[2..5].each { |author| Message.create!(board:, author:, parent: topic, subject: "RE: Release day", content: "Friday suits #{author.lastname}.") }

news = News.create!(project:, author: people[3], title: "We have moved", description: "The office is upstairs now.")
people[4..7].each { |author| Comment.create!(commented: news, author:, comments: "Good to know, says #{author.lastname}.") }

page = WikiPage.new(wiki: project.reload.wiki, title: "Wiki")
page.save_with_content(WikiContent.new(author: people[5], text: "Ask #{people[5].name} first.")) or raise "no wiki page"
