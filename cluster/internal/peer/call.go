package peer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync"

	"github.com/hashicorp/go-msgpack/v2/codec"
)

// Fields travel by name and unknown ones are skipped, so that two versions can
// share a cluster while it is upgraded.
var msgpack = &codec.MsgpackHandle{WriteExt: true}

// To make an encoder or a decoder costs more than to use it.
var (
	encoders = sync.Pool{New: func() any { return codec.NewEncoderBytes(new([]byte), msgpack) }}
	decoders = sync.Pool{New: func() any { return codec.NewDecoderBytes(nil, msgpack) }}
)

// Encode returns v as it travels between nodes.
func Encode[T any](v *T) []byte {
	encoder, _ := encoders.Get().(*codec.Encoder)
	data := make([]byte, 0, 512)
	encoder.ResetBytes(&data)
	encoder.MustEncode(v) // fails only for a type that cannot travel
	encoders.Put(encoder)
	return data
}

// Decode is the inverse of Encode.
func Decode[T any](data []byte) (v T, err error) {
	if len(data) == 0 {
		return v, io.ErrUnexpectedEOF // a decoder that is reset to nil goes on with its old input
	}
	decoder, _ := decoders.Get().(*codec.Decoder)
	decoder.ResetBytes(data)
	err = decoder.Decode(&v)
	decoders.Put(decoder)
	return v, err
}

// Join names the one call that a node may make from outside the cluster.
const Join = "join"

// Handle answers the calls with a name.
func Handle[Q, A any](n *Network, name string, answer func(context.Context, Q) (A, error)) {
	n.mux.HandleFunc("POST /"+name, func(w http.ResponseWriter, r *http.Request) {
		var a A
		question, err := read[Q](r.Body)
		if n.stranger(r.TLS) && name != Join {
			err = errors.New("the node at " + n.Address + " belongs to another cluster")
		}
		if err == nil {
			a, err = answer(r.Context(), question)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		_, _ = w.Write(Encode(&a)) // the caller sees the failure, and asks again
	})
}

// Call asks the node at an address.
func Call[Q, A any](ctx context.Context, n *Network, address, name string, question Q) (answer A, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "https://"+address+"/"+name, bytes.NewReader(Encode(&question)))
	if err != nil {
		return answer, err
	}
	response, err := n.client.Do(request)
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return answer, fmt.Errorf("the node at %s: %w", address, wrapped.Err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		text, _ := io.ReadAll(response.Body)
		return answer, errors.New(strings.TrimSpace(string(text)))
	}
	return read[A](response.Body)
}

func read[T any](r io.Reader) (v T, err error) {
	data, err := io.ReadAll(r)
	if err != nil {
		return v, err
	}
	return Decode[T](data)
}
