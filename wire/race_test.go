package wire_test

import (
	"runtime/debug"
	"slices"
)

// raceDetector makes sync.Pool drop items at random, which spoils counts of allocations.
var raceDetector = func() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}()
