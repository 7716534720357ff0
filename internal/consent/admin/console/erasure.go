package console

import (
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/consentproxy/consentproxy/internal/consent/admin/site"
	"github.com/consentproxy/consentproxy/internal/consent/store"
)

type queue struct {
	Statuses []choice
	Requests []erasure
	NextURL  string
}

type erasure struct {
	store.ErasureRequest
	TimeLeft string // "" once it is closed
}

func (c console) erasure(r *http.Request) (queue, error) {
	query := r.URL.Query()
	status := store.ErasureStatus(query.Get("status"))
	link := func(query url.Values) string { return "/console/erasure?" + query.Encode() }
	q := queue{Statuses: []choice{{"All", link(nil), status == ""}}}
	for _, s := range store.ErasureStatuses() {
		q.Statuses = append(q.Statuses, choice{site.Title(string(s)), link(with(query, "status", string(s))), s == status})
	}
	requests, err := c.Store().ErasureRequests(r.Context(), store.ErasureFilter{Status: string(status), After: query.Get("after"), Limit: pageSize + 1})
	requests, next := site.CutPage(requests, pageSize)
	if q.Requests = withTimeLeft(requests); next != "" {
		q.NextURL = link(with(query, "after", next))
	}
	return q, err
}

func withTimeLeft(requests []store.ErasureRequest) []erasure {
	shown := make([]erasure, len(requests))
	for i, request := range requests {
		shown[i].ErasureRequest = request
		switch request.Status {
		case store.ErasureOpen:
			shown[i].TimeLeft = days(time.Until(request.Deadline)) + " left"
		case store.ErasureOverdue:
			shown[i].TimeLeft = days(time.Since(request.Deadline)) + " late"
		}
	}
	return shown
}

func days(d time.Duration) string {
	switch n := int(d.Round(day) / day); {
	case d < day:
		return "under a day"
	case n == 1:
		return "1 day"
	default:
		return fmt.Sprintf("%d days", n)
	}
}
