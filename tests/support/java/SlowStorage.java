import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.kafka.server.log.remote.storage.*;

/** Tiered storage in memory, in which a read of records takes 150 ms. */
public class SlowStorage implements RemoteStorageManager {
    private final Map<String, byte[]> files = new ConcurrentHashMap<>();

    public Optional<RemoteLogSegmentMetadata.CustomMetadata> copyLogSegmentData(
            RemoteLogSegmentMetadata segment, LogSegmentData data) throws RemoteStorageException {
        try {
            files.put(key(segment, "LOG"), Files.readAllBytes(data.logSegment()));
            files.put(key(segment, IndexType.OFFSET), Files.readAllBytes(data.offsetIndex()));
            files.put(key(segment, IndexType.TIMESTAMP), Files.readAllBytes(data.timeIndex()));
            if (data.transactionIndex().isPresent())
                files.put(key(segment, IndexType.TRANSACTION), Files.readAllBytes(data.transactionIndex().get()));
        } catch (IOException error) {
            throw new RemoteStorageException(error);
        }
        return Optional.empty();
    }

    public InputStream fetchLogSegment(RemoteLogSegmentMetadata segment, int start) throws RemoteStorageException {
        try {
            Thread.sleep(150);
        } catch (InterruptedException error) {
            throw new RemoteStorageException(error);
        }
        byte[] log = files.get(key(segment, "LOG"));
        return new ByteArrayInputStream(log, start, log.length - start);
    }

    public InputStream fetchLogSegment(RemoteLogSegmentMetadata segment, int start, int end)
            throws RemoteStorageException {
        return fetchLogSegment(segment, start);
    }

    public InputStream fetchIndex(RemoteLogSegmentMetadata segment, IndexType type) {
        return new ByteArrayInputStream(files.getOrDefault(key(segment, type), new byte[0]));
    }

    private static String key(RemoteLogSegmentMetadata segment, Object part) {
        return segment.remoteLogSegmentId() + "/" + part;
    }

    public void deleteLogSegmentData(RemoteLogSegmentMetadata segment) { }

    public void configure(Map<String, ?> properties) { }

    public void close() { }
}
