package console

import (
	"errors"
	"net/http"
	"net/url"

	"github.com/consentproxy/consentproxy/internal/consent/admin/site"
	"github.com/consentproxy/consentproxy/internal/consent/people"
	"github.com/consentproxy/consentproxy/internal/consent/store"
)

type subject struct {
	ID                    string // as it was typed
	SubjectID             string
	HasPeople, FitsNobody bool
	Candidates            []string                 // if the name fits several people
	Answers               map[string]people.Answer // by purpose
	Consents              []consent
	NextConsent           string // the consent that the next page comes after
	Erasures              []erasure
	Events                []store.Event
	EventsURL             string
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
	subjects := c.Subjects()
	ids, err := subjects.LoggedIDs(ctx, s.ID)
	if several, ok := errors.AsType[*people.SeveralError](err); ok {
		s.Candidates = several.SubjectIDs
		return s, nil
	}
	if s.FitsNobody = errors.Is(err, people.ErrNobody); err != nil && !s.FitsNobody {
		return s, err
	}
	s.SubjectID, s.HasPeople = ids[0], subjects.HasPeople()
	if s.Answers, err = subjects.Answers(ctx, s.SubjectID); err != nil {
		return s, err
	}
	consents, err := c.Store().ListPage(ctx, ids, query.Get("after"), pageSize+1)
	if err != nil {
		return s, err
	}
	consents, s.NextConsent = site.CutPage(consents, pageSize)
	for _, held := range consents {
		s.Consents = append(s.Consents, consent{held, c.GovernsAccess(held.Purpose)})
	}
	for _, id := range ids {
		requests, err := c.Store().ErasureRequests(ctx, store.ErasureFilter{SubjectID: id, Limit: pageSize})
		if err != nil {
			return s, err
		}
		s.Erasures = append(s.Erasures, withTimeLeft(requests)...)
	}
	s.EventsURL = eventsURL(url.Values{"subject": {s.ID}})
	s.Events, err = c.Store().Events(ctx, store.EventFilter{SubjectIDs: ids, Limit: 10})
	return s, err
}
