package main

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/PuerkitoBio/goquery"
)

// submission posts a form with every value that the page put in it, as a browser does. That is how a row which the
// application could not read turns into a wrong write: a select that lacks the stored option sends another.
func submission(page *http.Request, form *goquery.Selection, changes map[string]string) (*http.Request, error) {
	if form.Length() == 0 {
		return nil, errors.New("not in the page")
	}
	form = form.First()
	values := formValues(form)
	for name, value := range changes {
		if form.Find(fmt.Sprintf("[name=%q]", name)).Length() == 0 {
			return nil, fmt.Errorf("no field %s", name)
		}
		values.Set(name, value)
	}
	action, err := page.URL.Parse(form.AttrOr("action", ""))
	if err != nil {
		return nil, err
	}
	post, err := http.NewRequestWithContext(page.Context(), http.MethodPost, action.String(), strings.NewReader(values.Encode()))
	if err != nil {
		return nil, err
	}
	post.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	return post, nil
}

// formValues mirrors "constructing the entry list" in the HTML standard, without files and buttons.
func formValues(form *goquery.Selection) url.Values {
	values := url.Values{}
	for _, field := range form.Find("input, textarea, select").Filter("[name]:not([disabled])").EachIter() {
		name := field.AttrOr("name", "")
		switch {
		case field.Is("textarea"):
			values.Add(name, field.Text())
		case field.Is("select"):
			options := field.Find("option[selected]")
			if options.Length() == 0 && !field.Is("[multiple]") {
				options = field.Find("option").First()
			}
			for _, option := range options.EachIter() {
				values.Add(name, option.AttrOr("value", option.Text()))
			}
		case field.Is("[type=checkbox], [type=radio]"):
			if field.Is("[checked]") {
				values.Add(name, field.AttrOr("value", "on"))
			}
		case !field.Is("[type=submit], [type=button], [type=reset], [type=image], [type=file]"):
			values.Add(name, field.AttrOr("value", ""))
		}
	}
	return values
}
