package bridge

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"sync"

	"github.com/eclipse/paho.golang/packets"
)

// overhead is what a packet may have beside its payload. The longest topic and
// a packet id fit in it.
const overhead = 65 << 10

// wire is a connection as paho needs it. paho locks it to write a packet, and
// allocates whatever length a packet declares, so wire reads that first.
//
// The other broker is not told of the limit. Mosquitto 2.0 would count each
// message that it leaves out as unacknowledged, and soon send nothing more.
type wire struct {
	net.Conn
	sync.Mutex
	reader     *bufio.Reader
	maxMessage int
	packet     io.LimitedReader // the rest of the one that is being read
}

func newWire(socket net.Conn, maxMessage int) *wire {
	return &wire{Conn: socket, reader: bufio.NewReader(socket), maxMessage: maxMessage}
}

func (w *wire) Read(p []byte) (int, error) {
	if w.packet.N == 0 {
		if err := w.next(); err != nil {
			return 0, err
		}
	}
	return w.packet.Read(p)
}

func (w *wire) next() error {
	const longestHeader = 5
	for size := 2; size <= longestHeader; size++ {
		header, err := w.reader.Peek(size)
		if err != nil {
			return err
		}
		switch length, ended := binary.Uvarint(header[1:]); {
		case ended <= 0:
		case length <= uint64(w.maxMessage+overhead):
			w.packet = io.LimitedReader{R: w.reader, N: int64(size) + int64(length)}
			return nil
		case header[0]>>4 == packets.PUBLISH:
			return w.shorten(header[0]>>1&3, size, int64(length))
		}
	}
	return fmt.Errorf("the other broker sent a packet of more than %d bytes", w.maxMessage+overhead)
}

// shorten skips a message, and puts in its place one that is only just too
// large. That is refused and acknowledged in its turn.
func (w *wire) shorten(qos byte, headerSize int, length int64) error {
	body := io.LimitReader(w.reader, int64(headerSize)+length)
	head, err := io.ReadAll(io.LimitReader(body, int64(headerSize+overhead)))
	if err == nil {
		_, err = io.Copy(io.Discard, body)
	}
	if err != nil || len(head) < headerSize+overhead {
		return cmp.Or(err, io.ErrUnexpectedEOF)
	}
	head = head[headerSize:]
	topicEnd := 2 + int(binary.BigEndian.Uint16(head))
	standIn := &packets.Publish{
		QoS: qos, Topic: string(head[2:topicEnd]), PacketID: binary.BigEndian.Uint16(head[topicEnd:]),
		Payload: make([]byte, w.maxMessage+1), Properties: new(packets.Properties),
	}
	var packet bytes.Buffer
	size, err := standIn.WriteTo(&packet)
	w.packet = io.LimitedReader{R: &packet, N: size}
	return err
}
