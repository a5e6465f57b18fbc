package calendar

import (
	"math"
	"time"
)

// NextSun returns the first sunrise, or sunset, after t. There is none
// during a polar day or night.
func NextSun(t time.Time, lat, lon float64, rise bool) (time.Time, bool) {
	const day = 24 * 60 * 60
	epoch := time.Date(2000, 1, 1, 12, 0, 0, 0, time.UTC).Unix()
	today := math.Round(float64(t.Unix()-epoch) / day)
	for offset := -1.0; offset <= 2; offset++ {
		noon, half := solarDay(today+offset, lat, lon)
		if rise {
			half = -half
		}
		if at := time.Unix(epoch+int64((noon+half)*day), 0); !math.IsNaN(half) && at.After(t) {
			return at.In(t.Location()), true
		}
	}
	return time.Time{}, false
}

// solarDay solves the sunrise equation. Days count from the noon of 1 January
// 2000; half is half the daylight, or NaN if the sun keeps to one side of the horizon.
func solarDay(day, lat, lon float64) (noon, half float64) {
	sin := func(degrees float64) float64 { return math.Sin(degrees * math.Pi / 180) }
	const horizon, tilt, perihelion = -0.833, 23.4397, 102.9372

	mean := day + 0.0009 - lon/360
	anomaly := 357.5291 + 0.98560028*mean
	longitude := anomaly + 1.9148*sin(anomaly) + 0.02*sin(2*anomaly) + 0.0003*sin(3*anomaly) + 180 + perihelion
	declination := math.Asin(sin(longitude) * sin(tilt))
	angle := math.Acos((sin(horizon) - sin(lat)*math.Sin(declination)) / (sin(90-lat) * math.Cos(declination)))
	return mean + 0.0053*sin(anomaly) - 0.0069*sin(2*longitude), angle / (2 * math.Pi)
}
