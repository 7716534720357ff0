package importer

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// DateOrder says how to read a date such as 03/04/2025. The zero value refuses those that could be two days.
type DateOrder string

// The orders.
const (
	DayFirst   DateOrder = "dmy"
	MonthFirst DateOrder = "mdy"
	YearFirst  DateOrder = "ymd"
)

// DateOrders returns every order.
func DateOrders() []DateOrder { return []DateOrder{DayFirst, MonthFirst, YearFirst} }

// calendar reads the dates of one file.
type calendar struct {
	order DateOrder
	zone  *time.Location // of times that name none
}

// clockSlack allows for the clock of the system that wrote the file.
const clockSlack = 5 * time.Minute

// past is parse for something that has happened. Its error names the column.
func (c calendar) past(column, cell string) (*time.Time, error) {
	moment, err := c.parse(cell)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", column, err)
	} else if moment != nil && time.Until(*moment) > clockSlack {
		return moment, fmt.Errorf("%s is in the future; correct it, or check --date-order and --timezone", column)
	}
	return moment, nil
}

// precedes goes by days, since an end that is only a date stands for the start of its day.
func (c calendar) precedes(end, start *time.Time) bool {
	if end == nil || start == nil {
		return false
	}
	y, m, d := start.In(c.zone).Date()
	return end.Before(*start) && !end.Equal(time.Date(y, m, d, 0, 0, 0, 0, c.zone))
}

// endOfDay returns the last instant of a moment that is only a date, or nil for any other.
func (c calendar) endOfDay(moment *time.Time) *time.Time {
	if moment == nil {
		return nil
	}
	y, m, d := moment.In(c.zone).Date()
	if !moment.Equal(time.Date(y, m, d, 0, 0, 0, 0, c.zone)) {
		return nil
	}
	return new(time.Date(y, m, d+1, 0, 0, 0, 0, c.zone).Add(-time.Microsecond))
}

var (
	clock   = regexp.MustCompile(`(?:t|,? +(?:at +)?)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? *(am|pm)? *(z|utc|gmt)? *(?:([+-]\d\d?):?(\d\d)?)?(?: utc)?$`)
	weekday = regexp.MustCompile(`^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +`)
	day     = regexp.MustCompile(`^(\d{1,4}|\pL{3,})(?:st|nd|rd|th)?([-/., ]+)(\d\d?|\pL{3,})(?:st|nd|rd|th)?[-/., ]+(\d{1,4})\.?$`)
	compact = regexp.MustCompile(`^(\d{4})(\d\d)(\d\d)(?:t?(\d\d)(\d\d)(\d\d)(z?))?$`)
	serial  = regexp.MustCompile(`^[3-6]\d{4}(?:[.,]\d+)?$`)
	epoch   = regexp.MustCompile(`^1\d{9}(?:\d{3}|\d{6}|\d{9}|\.\d+)?$`)
	ctime   = regexp.MustCompile(`^(\pL{3} \pL{3} +\d\d?) (\d\d:\d\d:\d\d(?: \S+)?) (\d{4})$`)

	noDate = []string{"", "null", `\n`, "n/a", "na", "none", "-", "never", "infinity", "0000-00-00", "0000-00-00 00:00:00"}
	spaces = strings.NewReplacer("\u00a0", " ", "\u202f", " ")
)

// parse returns nil for a cell that holds no date.
func (c calendar) parse(cell string) (*time.Time, error) {
	if moment, err := time.Parse(time.RFC3339, cell); err == nil {
		return &moment, nil
	}
	text := spaces.Replace(cell)
	if slices.Contains(noDate, strings.ToLower(text)) {
		return nil, nil
	}
	text, c.zone = cutZone(ctime.ReplaceAllString(text, "$1 $3 $2"), c.zone)
	moment, err := c.read(strings.ToLower(text))
	if err != nil {
		return nil, fmt.Errorf("%.40q %w", cell, err)
	}
	return &moment, nil
}

type dateError string

func (e dateError) Error() string { return string(e) }

const (
	errNoDate    dateError = "is not a date; write 2025-03-04 or 2025-03-04T18:30:00Z"
	errDayOrder  dateError = "could have the day or the month first; say which with --date-order dmy or --date-order mdy"
	errShortYear dateError = "has a two-digit year; say where with --date-order dmy, mdy or ymd"
)

func (c calendar) read(text string) (time.Time, error) {
	switch {
	case epoch.MatchString(text):
		microseconds, _ := strconv.ParseInt((strings.Replace(text, ".", "", 1) + "000000")[:16], 10, 64)
		return time.UnixMicro(microseconds), nil
	case serial.MatchString(text): // a spreadsheet's count of days
		days := decimal(text)
		return time.Date(1899, 12, 30+int(days), 0, 0, int((days-float64(int(days)))*86400+0.5), 0, c.zone), nil
	}
	if m := compact.FindStringSubmatch(text); m != nil {
		if text = strings.Join(m[1:4], "-"); m[4] != "" {
			text += " " + strings.Join(m[4:7], ":") + m[7]
		}
	}
	var hour, minute int
	var seconds float64
	zone := c.zone
	if m := clock.FindStringSubmatch(text); m != nil {
		text = strings.TrimSuffix(text, m[0])
		hour, minute, seconds = number(m[1]), number(m[2]), decimal(m[3])
		if hour > 23 || minute > 59 || seconds >= 61 || m[4] != "" && hour > 12 {
			return time.Time{}, errNoDate
		}
		if m[4] != "" {
			if hour %= 12; m[4] == "pm" {
				hour += 12
			}
		}
		if m[5]+m[6] != "" {
			offset := number(strings.TrimLeft(m[6], "+-"))*3600 + number(m[7])*60
			if strings.HasPrefix(m[6], "-") {
				offset = -offset
			}
			zone = time.FixedZone("", offset)
		}
	}
	y, m, d, err := c.split(weekday.ReplaceAllString(text, ""))
	if err != nil {
		return time.Time{}, err
	}
	if noon := time.Date(y, time.Month(m), d, 12, 0, 0, 0, time.UTC); int(noon.Month()) != m || noon.Day() != d {
		if c.order != "" {
			return time.Time{}, fmt.Errorf("is not a date under --date-order %s", c.order)
		}
		return time.Time{}, errNoDate
	}
	return time.Date(y, time.Month(m), d, hour, minute, 0, 0, zone).Add(time.Duration(seconds*1e6+0.5) * time.Microsecond), nil
}

// split finds the year, month and day of a date without its time.
func (c calendar) split(text string) (y, m, d int, err error) {
	parts := day.FindStringSubmatch(text)
	if parts == nil {
		return 0, 0, 0, errNoDate
	}
	first, separator, second, third := parts[1], parts[2], parts[3], parts[4]
	order := c.order
	switch {
	case number(first)+monthNamed(first) == 0, number(second)+monthNamed(second) == 0:
		return 0, 0, 0, errNoDate
	case monthNamed(first) != 0:
		order = MonthFirst
	case len(first) == 4:
		order = YearFirst
	case monthNamed(second) != 0 && (order != YearFirst || len(third) == 4):
		order = DayFirst
	case order != "":
	case len(third) != 4:
		return 0, 0, 0, errShortYear
	case number(first) > 12, number(first) == number(second), strings.HasPrefix(separator, ".") && number(second) <= 12:
		order = DayFirst
	case number(second) > 12:
		order = MonthFirst
	default:
		return 0, 0, 0, errDayOrder
	}
	switch order {
	case DayFirst:
		first, third = third, first
	case MonthFirst:
		first, second, third = third, first, second
	}
	y, m, d = number(first), number(second)+monthNamed(second), number(third)
	switch {
	case len(first) == 2 && y < 70:
		y += 2000
	case len(first) == 2:
		y += 1900
	case y < 1000 && first != "0001": // the zero time of Go and .NET
		return 0, 0, 0, errNoDate
	}
	return y, m, d, nil
}

// monthNamed takes an English month or its start, and returns 0 for anything else.
func monthNamed(word string) int {
	for month := time.January; month <= time.December && len(word) >= 3; month++ {
		if name := month.String(); len(word) <= len(name) && strings.EqualFold(name[:len(word)], word) {
			return int(month)
		}
	}
	return 0
}

// number and decimal return 0 for a part that is absent or is a word.
func number(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}

func decimal(digits string) float64 {
	n, _ := strconv.ParseFloat(strings.Replace(digits, ",", ".", 1), 64)
	return n
}
