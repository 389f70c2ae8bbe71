import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.*;
import java.util.*;
import org.apache.avro.Schema;
import org.apache.avro.generic.*;
import org.apache.avro.message.BinaryMessageEncoder;
import org.apache.kafka.clients.producer.*;
import org.apache.kafka.common.serialization.*;

/** Releases the point of each line, "stream,id", on standard input. Arguments: brokers, topic, schema file. */
public class SendReleases {
    public static void main(String[] args) throws Exception {
        Schema schema = new Schema.Parser().parse(new File(args[2]));
        // This encoder names the schema in each record, which is how a release is told from a point.
        var encoder = new BinaryMessageEncoder<GenericRecord>(GenericData.get(), schema);
        Map<String, Object> config = Map.of("bootstrap.servers", args[0]);

        try (var producer = new KafkaProducer<>(config, new StringSerializer(), new ByteBufferSerializer());
                var input = new BufferedReader(new InputStreamReader(System.in, UTF_8))) {
            for (String line; (line = input.readLine()) != null; ) {
                String[] cells = line.split(",");
                var release = new GenericRecordBuilder(schema).set("stream", cells[0]).set("id", cells[1]).build();
                // It has the point's key, and so reaches the point's partition. get() throws if it was not written.
                producer.send(new ProducerRecord<>(args[1], cells[0], encoder.encode(release))).get();
            }
        }
    }
}
