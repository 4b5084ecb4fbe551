-- One query to a line. Each must give the rows that SQLite gives, and in its order if it ends sorted.
SELECT * FROM staff
SELECT name, pay FROM staff
SELECT DISTINCT name, pay FROM staff
SELECT 1 + 2, 'a' || 'b', NULL
SELECT id FROM staff WHERE pay > 2.5 OR team = 20
SELECT id FROM staff WHERE NOT (pay > 2.5 AND team = 10)
SELECT id FROM staff WHERE name <> 'Bo' AND pay BETWEEN 2 AND 4
SELECT id FROM staff WHERE pay NOT BETWEEN 2 AND 4
SELECT id FROM staff WHERE name IS NULL OR pay IS NULL
SELECT id FROM staff WHERE name IS NOT NULL AND NOT team IS NULL
SELECT id FROM staff WHERE name LIKE 'a%' OR name LIKE '_''%l'
SELECT id FROM staff WHERE name NOT LIKE '%a'
SELECT id FROM staff WHERE team IN (10, 30) AND name NOT IN ('Ada', 'Cy')
SELECT id FROM staff WHERE team NOT IN (10, NULL)
SELECT id FROM staff WHERE name = "Bo"
SELECT id, pay * 2 - id, -pay, id % 3, abs(pay - 4), round(pay, 1), coalesce(pay, 0) FROM staff
SELECT CASE WHEN pay > 3 THEN 'high' WHEN pay > 2 THEN 'mid' END, CASE team WHEN 10 THEN 1 ELSE 0 END FROM staff
SELECT upper(name), length(name), substr(name, 2, 2), nullif(team, 10), max(id, 3) FROM staff
SELECT CAST(pay AS INTEGER), CAST(id AS TEXT), pay > 3 FROM staff
SELECT s.name, t.city FROM staff s, teams t WHERE s.team = t.team
SELECT * FROM staff JOIN teams USING (team)
SELECT * FROM staff NATURAL JOIN teams
SELECT a.id, b.id FROM staff a JOIN staff b ON a.pay < b.pay AND a.team = b.team
SELECT a.id, b.id FROM staff a JOIN staff b ON a.id + 1 = b.id OR a.name = b.name
SELECT s.id, t.city, t.team FROM staff s LEFT JOIN teams t ON s.team = t.team
SELECT s.id FROM staff s LEFT JOIN teams t ON s.team = t.team WHERE t.team IS NULL
SELECT s.id, t.city FROM staff s LEFT JOIN teams t ON s.team = t.team AND t.city = 'Omaha'
SELECT s.id, t.team FROM staff s RIGHT JOIN teams t ON s.team = t.team
SELECT s.id, t.team FROM staff s FULL JOIN teams t ON s.team = t.team
SELECT a.id, b.name, t.city FROM staff a LEFT JOIN staff b ON a.boss = b.id LEFT JOIN teams t ON t.team = b.team
SELECT t.team, count(s.id), count(*) FROM teams t LEFT JOIN staff s ON s.team = t.team GROUP BY t.team
SELECT count(*), count(pay), count(DISTINCT pay), sum(pay), avg(pay), min(name), max(pay) FROM staff
SELECT count(*), sum(pay), max(name) FROM staff WHERE id > 99
SELECT count(*), sum(pay) FROM staff WHERE pay = 4 OR team = 10
SELECT team, sum(pay), sum(DISTINCT pay), max(pay) - min(pay) FROM staff GROUP BY team
SELECT team FROM staff GROUP BY team
SELECT count(*) FROM staff GROUP BY name
SELECT team, count(*) AS n FROM staff GROUP BY 1 HAVING n > 1 AND avg(pay) > 2
SELECT id % 2 AS odd, sum(pay * id) FROM staff GROUP BY odd
SELECT count(*) FROM staff, teams
SELECT name FROM staff WHERE pay > (SELECT avg(pay) FROM staff)
SELECT id FROM staff a WHERE pay >= (SELECT max(pay) FROM staff b WHERE b.team = a.team)
SELECT id, (SELECT count(*) FROM staff b WHERE b.pay > a.pay) FROM staff a WHERE pay > 0
SELECT id, (SELECT count(*) FROM staff b WHERE b.boss = a.boss) FROM staff a
SELECT id, (SELECT city FROM teams t WHERE t.team = s.team) FROM staff s
SELECT id, (SELECT b.id FROM staff b WHERE b.boss = a.id ORDER BY b.id DESC LIMIT 1) FROM staff a
SELECT team, sum(pay) / (SELECT sum(pay) FROM staff) FROM staff GROUP BY team
SELECT team FROM staff GROUP BY team HAVING sum(pay) > (SELECT avg(pay) FROM staff)
SELECT sum(pay - (SELECT min(pay) FROM staff)) FROM staff
SELECT id FROM staff WHERE team IN (SELECT team FROM teams)
SELECT id FROM staff WHERE team NOT IN (SELECT team FROM teams)
SELECT team FROM teams WHERE team NOT IN (SELECT team FROM staff)
SELECT id FROM staff WHERE team NOT IN (SELECT team FROM teams WHERE team > 99)
SELECT id FROM staff WHERE (team, pay) IN (SELECT team, max(pay) FROM staff GROUP BY team)
SELECT id FROM staff a WHERE EXISTS (SELECT 1 FROM staff b WHERE b.boss = a.id)
SELECT id FROM staff a WHERE NOT EXISTS (SELECT * FROM staff b WHERE b.pay > a.pay)
SELECT team FROM teams t WHERE EXISTS (SELECT 1 FROM staff a WHERE a.team = t.team AND NOT EXISTS (SELECT 1 FROM staff b WHERE b.boss = a.id AND b.team = t.team))
SELECT avg(total) FROM (SELECT sum(pay) AS total FROM staff GROUP BY team)
SELECT sum(pay) FROM (SELECT pay FROM staff WHERE team = 10) s
SELECT team FROM staff UNION SELECT team FROM teams
SELECT team FROM staff UNION ALL SELECT team FROM teams
SELECT name FROM staff INTERSECT SELECT city FROM teams
SELECT team, name FROM staff EXCEPT SELECT 10, 'Bo'
WITH rich(who) AS (SELECT id FROM staff WHERE pay >= 4) SELECT name FROM staff, rich WHERE id = who
WITH RECURSIVE under(id) AS (SELECT 3 UNION SELECT s.id FROM staff s, under u WHERE s.boss = u.id) SELECT * FROM under
WITH RECURSIVE n(i, odd) AS (SELECT 1, 1 UNION ALL SELECT i + 1, 1 - odd FROM n WHERE i < 5) SELECT odd FROM n
SELECT * FROM (VALUES (1, 'a'), (1, 'a'), (2, NULL))
SELECT id FROM staff ORDER BY pay, id DESC
SELECT id, name FROM staff ORDER BY name DESC, 1 LIMIT 4 OFFSET 1
SELECT id FROM staff ORDER BY pay NULLS LAST, id
SELECT DISTINCT pay FROM staff ORDER BY pay DESC
SELECT team, sum(pay) AS total FROM staff GROUP BY team ORDER BY count(*) DESC, total LIMIT 3
SELECT team FROM staff UNION SELECT team FROM teams ORDER BY team DESC LIMIT 3
SELECT id FROM staff LIMIT 2
SELECT id FROM staff WHERE id > 99 ORDER BY name
SELECT team FROM (SELECT DISTINCT team, pay FROM staff)
WITH u AS (SELECT team, name FROM staff UNION SELECT team, city FROM teams) SELECT team FROM u
SELECT id, max(pay, boss), min(pay, boss, 3) FROM staff
SELECT id FROM staff a WHERE EXISTS (SELECT 1 FROM teams b WHERE b.team = a.team OR a.team IS NULL)
SELECT id FROM staff a WHERE NOT EXISTS (SELECT 1 FROM teams b WHERE b.city = a.name OR a.name IS NULL)
SELECT id, (SELECT count(*) FROM staff b WHERE b.pay > coalesce(a.pay, 0)) FROM staff a
SELECT id, (SELECT count(*) + 1 FROM staff b WHERE b.team = a.team) FROM staff a
SELECT id, (SELECT coalesce(a.name, 'none')), (SELECT coalesce(max(b.id), -1) FROM staff b WHERE b.pay < a.pay) FROM staff a
SELECT id, (SELECT b.id FROM staff b WHERE b.id > coalesce(a.boss, 4) ORDER BY b.id LIMIT 1) FROM staff a
SELECT id FROM staff a WHERE id IN (SELECT b.boss FROM staff b WHERE a.pay IS NULL)
SELECT id FROM staff a WHERE id NOT IN (SELECT b.boss FROM staff b WHERE a.team IS NULL)
SELECT id FROM staff a WHERE team IN (SELECT team FROM staff) AND EXISTS (SELECT 1 WHERE a.team IS NULL OR a.team = 20)
SELECT a.id, b.id FROM staff a, staff b WHERE a.team = b.team AND EXISTS (SELECT 1 WHERE a.team IS NULL OR b.team = 20)
SELECT id FROM staff a WHERE EXISTS (SELECT 1 FROM teams t WHERE NOT EXISTS (SELECT 1 FROM staff b WHERE b.team = t.team OR a.pay IS NULL))
SELECT team, (SELECT count(*) FROM teams t WHERE t.team > coalesce(a.team, 0)) FROM staff a GROUP BY team
SELECT s.id, (SELECT count(*) FROM staff b WHERE b.team > coalesce(t.team, 0)), (SELECT coalesce(t.city, '?')) FROM staff s LEFT JOIN teams t ON s.team = t.team
SELECT t.team, (SELECT count(*) FROM staff b WHERE b.boss = s.id) FROM staff s FULL JOIN teams t ON s.team = t.team
SELECT s.id FROM staff s LEFT JOIN teams t ON s.team = t.team WHERE t.team IN (SELECT team FROM staff) AND EXISTS (SELECT 1 WHERE t.team IS NULL OR t.team = 20)
SELECT a.id, t.team FROM staff a JOIN staff b ON a.id = b.id LEFT JOIN teams t ON t.team = a.team OR a.team IS NULL
SELECT a.id, t.team FROM staff a JOIN staff b ON a.id = b.id LEFT JOIN teams t ON t.team = (SELECT coalesce(a.team, 40))
SELECT id, (SELECT count(*) FROM teams t LEFT JOIN staff b ON b.team = t.team AND b.id > coalesce(a.boss, 3)) FROM staff a
