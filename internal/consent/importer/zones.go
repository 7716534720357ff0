package importer

import (
	"regexp"
	"strings"
	"sync"
	"time"
)

var (
	// afterOffset is what Go, Java and JavaScript add to a time that already has its offset.
	afterOffset = regexp.MustCompile(`^(.*:\d\d(?:[.,]\d+)? ?(?:GMT)?(?:Z|[+-]\d\d:?\d\d))(?: [A-Za-z]{3,5}| [+-]\d{2,4}| \([\pL ]+\)|\[[\w/+-]+\])(?: m=[+-][\d.]+)?$`)
	zoneSuffix  = regexp.MustCompile(`^(.*:\d\d.*?) \(?([A-Z]{3,4}|(?:UTC|GMT) ?[+-][\d:]+|[A-Z]\w+/[\w/+-]+)\)?$`)

	// zoneHours lacks abbreviations that stand for several well-known zones, such as IST.
	zoneHours = map[string]int{
		"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "SAST": 2,
		"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10, "BRT": -3,
		"SGT": 8, "HKT": 8, "AWST": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
	}
	loadedZones sync.Map // *time.Location by name, since loading one reads a file
)

// cutZone takes a zone's name off the end of a time. An abbreviation that the file's own zone uses means that zone.
func cutZone(text string, own *time.Location) (string, *time.Location) {
	if m := afterOffset.FindStringSubmatch(text); m != nil {
		return m[1], own
	}
	m := zoneSuffix.FindStringSubmatch(text)
	if m == nil {
		return text, own
	}
	text, name := m[1], m[2]
	for _, month := range []time.Month{time.January, time.July} {
		if abbreviation, offset := time.Date(time.Now().Year(), month, 1, 0, 0, 0, 0, own).Zone(); abbreviation == name {
			return text, time.FixedZone(name, offset)
		}
	}
	if hours, known := zoneHours[name]; known {
		return text, time.FixedZone(name, hours*3600)
	}
	if zone, loaded := loadedZones.Load(name); loaded {
		return text, zone.(*time.Location)
	}
	if zone, err := time.LoadLocation(name); err == nil && strings.Contains(name, "/") {
		loadedZones.Store(name, zone)
		return text, zone
	}
	return text + " " + name, own
}
