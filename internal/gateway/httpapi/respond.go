package httpapi

import (
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/troupe-run/troupe/cluster"
)

// Code returns the HTTP status that fits. A plain failure is not a 5xx, because
// the request was carried out as far as it could be, and clients repeat those.
func Code(status cluster.Status) int {
	switch status {
	case cluster.StatusSuccess:
		return http.StatusOK
	case cluster.StatusInvalid:
		return http.StatusBadRequest
	case cluster.StatusUnauthorized:
		return http.StatusForbidden
	case cluster.StatusAlreadyRunning:
		return http.StatusConflict
	case cluster.StatusNotFound, cluster.StatusNoSuchAktor:
		return http.StatusNotFound
	case cluster.StatusTooLarge:
		return http.StatusRequestEntityTooLarge
	case cluster.StatusBusy:
		return http.StatusTooManyRequests
	case cluster.StatusTimeout:
		return http.StatusGatewayTimeout
	case cluster.StatusUnavailable:
		return http.StatusServiceUnavailable
	default:
		return http.StatusUnprocessableEntity
	}
}

func respond(w http.ResponseWriter, r cluster.Response) { write(w, Code(r.Status), r.JSON) }

// JSON answers with a JSON body.
func (x *Exchange) JSON(code int, body []byte) { write(x, code, body) }

var (
	jsonType = []string{"application/json"}
	noSniff  = []string{"nosniff"}
)

// smallBody is a size for which net/http works out the length by itself, for less.
const smallBody = 2000

func write(w http.ResponseWriter, code int, body []byte) {
	header := w.Header()
	header["Content-Type"], header["X-Content-Type-Options"] = jsonType, noSniff
	if len(body) > smallBody {
		header["Content-Length"] = []string{strconv.Itoa(len(body) + 1)}
	}
	w.WriteHeader(code)
	// A client that has gone cannot be told so.
	_, _ = w.Write(body)
	_, _ = w.Write([]byte{'\n'})
}

// refuseBody answers at once, and then reads on for a while. Many clients listen
// only once they have sent everything, and would see just a broken pipe.
func refuseBody(w http.ResponseWriter, r *http.Request, refusal cluster.Response) {
	const patience = 2 * time.Second
	control := http.NewResponseController(w)
	err := errors.Join(control.EnableFullDuplex(), control.SetReadDeadline(time.Now().Add(patience)))
	w.Header().Set("Connection", "close")
	w.Header().Set("Content-Length", strconv.Itoa(len(refusal.JSON)+1))
	respond(w, refusal)
	if errors.Join(err, control.Flush()) == nil && r.Header["Expect"] == nil {
		_, _ = io.Copy(io.Discard, r.Body) // any end will do
	}
}
