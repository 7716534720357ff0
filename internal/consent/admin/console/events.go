package console

import (
	"errors"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/consentproxy/consentproxy/internal/consent/admin/site"
	"github.com/consentproxy/consentproxy/internal/consent/people"
	"github.com/consentproxy/consentproxy/internal/consent/store"
)

type events struct {
	Kinds    []choice
	Filters  []choice // each leads to the list without it
	ID       string
	Events   []store.Event
	OlderURL string
}

func eventsURL(query url.Values) string { return "/console/events?" + query.Encode() }

// with returns the first page of a query in which one key is changed, or removed by "".
func with(query url.Values, key, value string) url.Values {
	changed := maps.Clone(query)
	changed.Del("after")
	if changed.Set(key, value); value == "" {
		changed.Del(key)
	}
	return changed
}

func (c console) events(r *http.Request) (events, error) {
	query := r.URL.Query()
	filter := store.EventFilter{
		ID: strings.TrimSpace(query.Get("id")), Event: store.Kind(query.Get("event")),
		Reason: query.Get("reason"), DBUser: query.Get("client"), Column: query.Get("column"),
		After: query.Get("after"), Limit: pageSize + 1,
	}
	e := events{ID: filter.ID}
	for _, kind := range []store.Kind{"", store.Rejected, store.Observed, store.Accessed} {
		name := site.Title(string(kind))
		if kind == "" {
			name = "All"
		}
		e.Kinds = append(e.Kinds, choice{name, eventsURL(with(query, "event", string(kind))), kind == filter.Event})
	}
	moments := map[string]*time.Time{"since": &filter.Since, "until": &filter.Until}
	for _, key := range []string{"id", "reason", "client", "column", "subject", "since", "until"} {
		text := query.Get(key)
		if text == "" {
			continue
		}
		if moment := moments[key]; moment != nil {
			parsed, err := time.Parse(time.RFC3339, text)
			if err != nil {
				return e, &store.InvalidError{Field: key, Problem: "is not a time such as 2030-12-31T18:00:00Z"}
			}
			*moment, text = parsed, parsed.UTC().Format("2 Jan, 15:04")
		}
		e.Filters = append(e.Filters, choice{Name: site.Title(key) + ": " + text, URL: eventsURL(with(query, key, ""))})
	}
	if name := query.Get("subject"); name != "" {
		ids, err := c.Subjects().LoggedIDs(r.Context(), name)
		if several, ok := errors.AsType[*people.SeveralError](err); ok {
			ids = append(ids, several.SubjectIDs...)
		} else if err != nil && !errors.Is(err, people.ErrNobody) {
			return e, err
		}
		filter.SubjectIDs = ids
	}
	found, err := c.Store().Events(r.Context(), filter)
	found, next := site.CutPage(found, pageSize)
	if e.Events = found; next != "" {
		e.OlderURL = eventsURL(with(query, "after", next))
	}
	return e, err
}
