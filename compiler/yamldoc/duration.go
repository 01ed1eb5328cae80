package yamldoc

import "time"

// ParseDuration reads a duration as a document spells it: as Go does, or in whole days such as 90d.
func ParseDuration(text string) (time.Duration, error) { return parseDuration(text) }
