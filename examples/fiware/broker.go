package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"
)

// broker is as much of Orion as the example needs, with one subscription.
type broker struct {
	node, token string
	log         *log.Logger

	mu   sync.Mutex // held through a notice, which keeps them in order
	beds map[string]*bed
}

type bed struct {
	moisture int
	valve    string
}

// measure lets a bed dry out or soak a little, and reports it.
func (b *broker) measure(ctx context.Context, id string) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	bed := b.beds[id]
	if bed.valve == "open" {
		bed.moisture = min(bed.moisture+8, 100)
	} else {
		bed.moisture = max(bed.moisture-4, 0)
	}
	b.log.Printf("%s: moisture %d%%", id, bed.moisture)
	return b.notify(ctx, id, "")
}

func (b *broker) notify(ctx context.Context, id, correlator string) error {
	const notice = `{"subscriptionId": "beds", "data": [{"id": %q, "type": "Bed",
		"moisture": {"type": "Number", "value": %d}, "valve": {"type": "Text", "value": %q}}]}`
	return b.post(ctx, "/notices", fmt.Sprintf(notice, id, b.beds[id].moisture, b.beds[id].valve), correlator)
}

func (b *broker) post(ctx context.Context, path, body, correlator string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, b.node+path, strings.NewReader(body))
	if err != nil {
		return err
	}
	request.Header = http.Header{
		"Content-Type": {"application/json"}, "X-Auth-Token": {b.token},
		"Fiware-Service": {"city"}, "Fiware-Servicepath": {"/parks"}, "Fiware-Correlator": {correlator},
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s: %s", response.Status, answer)
	}
	return err
}

// serve takes updates until stop is called.
func (b *broker) serve(listener net.Listener) (stop func()) {
	routes := http.NewServeMux()
	routes.HandleFunc("POST /v2/op/update", b.update)
	server := &http.Server{Handler: routes, ReadTimeout: time.Minute}
	go func() { _ = server.Serve(listener) }() // ends when it is closed
	return func() { _ = server.Close() }
}

func (b *broker) update(w http.ResponseWriter, r *http.Request) {
	var batch struct {
		Entities []struct {
			ID    string
			Valve struct{ Value string }
		}
	}
	if err := json.NewDecoder(r.Body).Decode(&batch); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, e := range batch.Entities {
		if bed := b.beds[e.ID]; bed != nil && e.Valve.Value != "" && e.Valve.Value != bed.valve {
			bed.valve = e.Valve.Value
			b.log.Printf("%s: the valve is now %s", e.ID, bed.valve)
			if err := b.notify(r.Context(), e.ID, r.Header.Get("Fiware-Correlator")+"; cbnotif=1"); err != nil {
				b.log.Print(err)
			}
		}
	}
	w.WriteHeader(http.StatusNoContent)
}
