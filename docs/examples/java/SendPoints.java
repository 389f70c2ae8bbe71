import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.*;
import java.nio.ByteBuffer;
import java.util.*;
import java.util.concurrent.Future;
import org.apache.avro.Schema;
import org.apache.avro.generic.*;
import org.apache.avro.message.BinaryMessageEncoder;
import org.apache.kafka.clients.producer.*;
import org.apache.kafka.common.serialization.*;

/** Sends lines of "stream,id,x,y,..." from standard input. Arguments: brokers, topic, schema file. */
public class SendPoints {
    public static void main(String[] args) throws Exception {
        Schema schema = new Schema.Parser().parse(new File(args[2]));
        var encoder = new BinaryMessageEncoder<GenericRecord>(GenericData.get(), schema);
        Map<String, Object> config = Map.of("bootstrap.servers", args[0]);
        var sent = new ArrayList<Future<RecordMetadata>>();

        try (var producer = new KafkaProducer<>(config, new StringSerializer(), new ByteBufferSerializer());
                var input = new BufferedReader(new InputStreamReader(System.in, UTF_8))) {
            for (String line; (line = input.readLine()) != null; ) {
                String[] cells = line.split(",");
                GenericRecord point = new GenericRecordBuilder(schema)
                        .set("stream", cells[0])
                        .set("id", cells[1])
                        .set("coordinates", Arrays.stream(cells).skip(2).map(Double::valueOf).toList())
                        .build();
                ByteBuffer value = encoder.encode(point);
                // With the stream's name as the key, a stream stays in one partition.
                sent.add(producer.send(new ProducerRecord<>(args[1], cells[0], value)));
            }
        }
        for (var each : sent) {
            each.get(); // throws if the point was not written
        }
    }
}
