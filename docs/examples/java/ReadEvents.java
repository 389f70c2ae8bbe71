import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.*;
import java.time.Duration;
import java.util.*;
import org.apache.avro.Schema;
import org.apache.avro.generic.*;
import org.apache.avro.message.BinaryMessageDecoder;
import org.apache.kafka.clients.consumer.*;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.*;

/** Prints the events that a topic holds now, as JSON. Arguments: brokers, topic, schema file. */
public class ReadEvents {
    public static void main(String[] args) throws Exception {
        Schema schema = new Schema.Parser().parse(new File(args[2]));
        var decoder = new BinaryMessageDecoder<GenericRecord>(GenericData.get(), schema);
        var output = new PrintStream(System.out, true, UTF_8);
        Map<String, Object> config = Map.of(
                "bootstrap.servers", args[0],
                // Java's default would also show decisions that were aborted, and never took effect.
                "isolation.level", "read_committed",
                "allow.auto.create.topics", false);

        try (var consumer = new KafkaConsumer<>(config, new StringDeserializer(), new ByteArrayDeserializer())) {
            List<TopicPartition> partitions = consumer.partitionsFor(args[1]).stream()
                    .map(each -> new TopicPartition(args[1], each.partition()))
                    .toList();
            consumer.assign(partitions);
            consumer.seekToBeginning(partitions);
            Map<TopicPartition, Long> ends = consumer.endOffsets(partitions);
            while (partitions.stream().anyMatch(each -> consumer.position(each) < ends.get(each))) {
                for (var record : consumer.poll(Duration.ofMillis(200))) {
                    output.println(decoder.decode(record.value()));
                }
            }
        }
    }
}
