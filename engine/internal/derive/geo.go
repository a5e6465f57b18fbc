package derive

import (
	"math"
	"strconv"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/value"
)

func coordinate(v value.Value, name string) (value.Value, bool) {
	lat, lon, ok := point(v)
	if !ok || !(math.Abs(lat) <= 90 && math.Abs(lon) <= 180) {
		return value.Value{}, false
	}
	switch x, y := utm(lat, lon); name {
	case "lat":
		return value.Number(lat), true
	case "lon":
		return value.Number(lon), true
	case "x":
		return value.Number(x), true
	case "y":
		return value.Number(y), true
	}
	return value.Value{}, false
}

// point reads NGSI's "latitude, longitude", or a GeoJSON Point.
func point(v value.Value) (lat, lon float64, ok bool) {
	var north, east string
	if kind, _ := v.Get("type"); kind.Text() == "Point" {
		coordinates, _ := v.Get("coordinates")
		first, _ := Item(coordinates, "0")
		second, _ := Item(coordinates, "1")
		east, north = first.Text(), second.Text()
	} else if v.Kind() == value.KindString {
		north, east, _ = strings.Cut(v.Text(), ",")
	}
	lat, badLat := strconv.ParseFloat(strings.TrimSpace(north), 64)
	lon, badLon := strconv.ParseFloat(strings.TrimSpace(east), 64)
	return lat, lon, badLat == nil && badLon == nil
}

// utm projects a point of WGS 84 into its own zone, in metres, by Krüger's
// series, of which three terms are good to a millimetre.
func utm(lat, lon float64) (easting, northing float64) {
	const (
		radians    = math.Pi / 180
		flattening = 1 / 298.257223563
		n          = flattening / (2 - flattening)
		scale      = 0.9996 * 6378137 / (1 + n) * (1 + n*n/4 + n*n*n*n/64)
	)
	meridian := math.Floor(lon/6)*6 + 3
	sinLat, offset := math.Sin(lat*radians), (lon-meridian)*radians
	eccentricity := 2 * math.Sqrt(n) / (1 + n)
	t := math.Sinh(math.Atanh(sinLat) - eccentricity*math.Atanh(eccentricity*sinLat))
	xi, eta := math.Atan2(t, math.Cos(offset)), math.Atanh(math.Sin(offset)/math.Hypot(1, t))

	x, y := eta, xi
	for i, alpha := range []float64{n/2 - 2*n*n/3 + 5*n*n*n/16, 13*n*n/48 - 3*n*n*n/5, 61 * n * n * n / 240} {
		k := 2 * float64(i+1)
		x += alpha * math.Cos(k*xi) * math.Sinh(k*eta)
		y += alpha * math.Sin(k*xi) * math.Cosh(k*eta)
	}
	if northing = scale * y; lat < 0 {
		northing += 10_000_000
	}
	return 500_000 + scale*x, northing
}
