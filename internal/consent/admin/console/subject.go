package console

import (
	"net/http"
	"net/url"

	"github.com/consentproxy/consentproxy/internal/consent/admin/site"
	"github.com/consentproxy/consentproxy/internal/consent/store"
)

type subject struct {
	ID          string
	Consents    []consent
	NextConsent string // the consent that the next page comes after
	Erasures    []erasure
	Events      []store.Event
	EventsURL   string
}

type consent struct {
	store.Consent
	GovernsAccess bool
}

func (c console) subject(r *http.Request) (subject, error) {
	ctx, query := r.Context(), r.URL.Query()
	s := subject{ID: query.Get("id")}
	if s.ID == "" {
		return s, nil
	}
	consents, err := c.Store().ListPage(ctx, s.ID, query.Get("after"), pageSize+1)
	if err != nil {
		return s, err
	}
	consents, s.NextConsent = site.CutPage(consents, pageSize)
	for _, held := range consents {
		s.Consents = append(s.Consents, consent{held, c.GovernsAccess(held.Purpose)})
	}
	requests, err := c.Store().ErasureRequests(ctx, store.ErasureFilter{SubjectID: s.ID, Limit: pageSize})
	if err != nil {
		return s, err
	}
	s.Erasures, s.EventsURL = withTimeLeft(requests), eventsURL(url.Values{"subject": {s.ID}})
	s.Events, err = c.Store().Events(ctx, store.EventFilter{SubjectID: s.ID, Limit: 10})
	return s, err
}
